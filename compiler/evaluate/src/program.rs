//! A program after build-time evaluation: its slots, and its objects at their final addresses.

use froth_runtime::foreign;
use froth_runtime::layout::Layout;
use froth_runtime::object::{self, Token};
use froth_runtime::slot::{Flags, RECORD_CELLS};
use froth_runtime::value::{Addr, Class, Kind, SlotId, Value, Width};
use frothc_firmware::ForeignWord;
use std::collections::BTreeMap;
use std::ops::Range;

/// What goes into the base layer. Every reference in it is an address on the target.
#[derive(Clone, Debug)]
pub struct Program {
    pub layout: Layout,
    /// In the order of their [`SlotId`]s.
    pub slots: Vec<Slot>,
    /// By the address of the payload. Buffers and arrays lie in RAM, the rest in flash.
    pub objects: BTreeMap<Addr, Object>,
    /// The quotations that run at boot, in order.
    pub boot_script: Vec<Addr>,
    pub next_kind: Kind,
    pub region_strict: bool,
    /// The runtime's own primitives and hooks.
    pub foreign: Vec<ForeignWord>,
}

#[derive(Clone, Debug)]
pub struct Slot {
    pub name: String,
    pub value: Value,
    pub contract: Option<Addr>,
    /// What `arity!` declared: the inputs, and the outputs if it was given them.
    pub arity: Option<(usize, Option<usize>)>,
    pub flags: Flags,
}

#[derive(Clone, Debug)]
pub struct Object {
    /// The second byte of its header.
    pub note: u8,
    pub contents: Contents,
}

#[derive(Clone, Debug)]
pub enum Contents {
    Quote(Quote),
    /// The depth of each result, top first.
    Pattern(Vec<u8>),
    String(Vec<u8>),
    Contract(Vec<Kind>),
    Buffer(Vec<u8>),
    Array(Vec<usize>),
}

#[derive(Clone, Debug, Default)]
pub struct Quote {
    pub tokens: Vec<Token>,
    /// The string between the parentheses of its signature.
    pub signature: Option<Addr>,
    /// The top-level item of the source that it was read from.
    pub span: Option<Range<usize>>,
    pub finding: Finding,
}

/// What the reader's inference knows of a quotation, which it could not note down in flash.
#[derive(Clone, Copy, Debug, Default)]
pub struct Finding {
    /// The cell for [`object::QuoteField::Effect`].
    pub effect: usize,
    /// False if a word has been redefined since.
    pub is_current: bool,
}

/// Whether objects of this class are mutable.
pub fn lives_in_ram(class: Class) -> bool {
    matches!(class, Class::Buffer | Class::Array)
}

/// The bytes that an object takes, with its header.
pub fn object_size(width: Width, class: Class, length: usize) -> usize {
    let payload = object::payload_size(width, class, length).expect("the object exists");
    object::HEADER_CELLS * width.bytes() + payload
}

/// The end of the slot directory, where buffers and arrays begin.
pub fn directory_end(layout: &Layout, slot_count: usize) -> Addr {
    layout.stacks_end() + layout.directory_bytes(slot_count)
}

impl Program {
    pub fn slot(&self, slot: SlotId) -> &Slot {
        &self.slots[slot.index()]
    }

    pub fn slot_ids(&self) -> impl Iterator<Item = SlotId> + use<> {
        (0..self.slots.len()).map(|index| SlotId(index as u16))
    }

    pub fn find(&self, name: &str) -> Option<SlotId> {
        self.slot_ids().find(|&slot| self.slot(slot).name == name)
    }

    /// The runtime's own primitive, or hook, that this slot was made for.
    pub fn foreign_word(&self, slot: SlotId) -> Option<&ForeignWord> {
        self.foreign.get(slot.index().checked_sub(foreign::FIRST_SLOT.index())?)
    }

    pub fn contents(&self, object: Addr) -> Option<&Contents> {
        self.objects.get(&object).map(|object| &object.contents)
    }

    /// Whether it runs on a machine with stacks and a table of slots, and not on native code alone.
    pub fn has_machine(&self) -> bool {
        self.layout.data_depth > 0
    }

    /// The RAM that each variable of native code takes: a slot's record, or else just its value.
    pub fn variable_bytes(&self) -> usize {
        if self.has_machine() { RECORD_CELLS * self.layout.cell() } else { self.layout.value() }
    }

    /// The end of its buffers and arrays in RAM, where the flags of its units begin.
    pub fn objects_end(&self) -> Addr {
        let in_ram = self.objects.iter().rfind(|(_, object)| lives_in_ram(object.contents.class()));
        let header = object::HEADER_CELLS * self.layout.cell();
        in_ram.map_or(directory_end(&self.layout, self.slots.len()), |(&payload, object)| {
            payload - header + object.contents.size(self.layout.width)
        })
    }

    /// The top-level item of the source that a quotation was read from.
    pub fn span(&self, quote: Addr) -> Option<Range<usize>> {
        match self.contents(quote)? {
            Contents::Quote(quote) => quote.span.clone(),
            _ => None,
        }
    }

    /// The tokens of a quotation. Anything else has none.
    pub fn tokens(&self, quote: Addr) -> &[Token] {
        match self.contents(quote) {
            Some(Contents::Quote(quote)) => &quote.tokens,
            _ => &[],
        }
    }
}

impl Contents {
    pub fn class(&self) -> Class {
        match self {
            Self::Quote(_) => Class::Quote,
            Self::Pattern(_) => Class::Pattern,
            Self::String(_) => Class::String,
            Self::Contract(_) => Class::Contract,
            Self::Buffer(_) => Class::Buffer,
            Self::Array(_) => Class::Array,
        }
    }

    /// The bytes that it takes, with its header.
    pub fn size(&self, width: Width) -> usize {
        object_size(width, self.class(), self.length())
    }

    /// What the header holds: tokens in a quotation, cells in an array, bytes in anything else.
    pub fn length(&self) -> usize {
        match self {
            Self::Quote(quote) => quote.tokens.len(),
            Self::Pattern(bytes) | Self::String(bytes) | Self::Buffer(bytes) => bytes.len(),
            Self::Contract(kinds) => kinds.len(),
            Self::Array(cells) => cells.len(),
        }
    }
}

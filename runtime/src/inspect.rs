//! The words that show the machine: `see`, `words`, `info` and `slot-info`.

use crate::VERSION;
use crate::board::Board;
use crate::error::Result;
use crate::foreign;
use crate::image::Header;
use crate::object::{FRAME, QuoteField, Spelling, Token};
use crate::part::Part;
use crate::primitive::Primitive;
use crate::reader::{built_in_kinds, profile_name};
use crate::rom::Text;
use crate::snapshot::is_mutable;
use crate::value::{Addr, Class, Kind, SlotId, Value};
use crate::vm::Vm;

impl<B: Board> Vm<B> {
    /// Prints source that defines `slot` as it is.
    #[inline(never)]
    pub fn see(&mut self, slot: SlotId) -> Result {
        let value = self.read_slot(slot)?;
        self.end_line();
        if value.is(Class::Quote) && !self.holds_data(value, 0) {
            self.put_definition(slot, value.addr())?;
        } else if value.is(Class::Primitive) && value.slot_id() == slot {
            self.put_text(text!("\\ "));
            self.put_name(slot);
            self.put_text(text!(" is a <primitive>"));
            if let Some(signature) = self.foreign_signature(slot) {
                self.put_foreign_signature(signature);
            }
        } else if Self::has(Part::Checked) && self.kind_of(slot).is_some() {
            self.put_quoted(slot);
            self.put_text(text!("kind"));
        } else {
            self.put_quoted(slot);
            self.put_binding(slot, value)?;
        }
        if let Some(contract) = self.contract(slot).filter(|_| Self::has(Part::Checked)) {
            self.put(b'\n');
            self.put_quoted(slot);
            self.put_contract(contract);
            self.put_text(text!(" sig"));
        }
        match self.arity(slot) {
            Some((inputs, Some(outputs))) => {
                self.put(b'\n');
                self.put_quoted(slot);
                self.put_count(inputs, text!(" "));
                self.put_count(outputs, text!(" arity!"));
            }
            Some((inputs, None)) if Self::has(Part::Named) => {
                self.put(b'\n');
                self.put_count(inputs, text!(" "));
                self.put_quoted(slot);
                self.put_text(text!("arity!"));
            }
            _ => {}
        }
        self.put(b'\n');
        Ok(())
    }

    /// Prints what follows `'slot` in its definition, and then what fills a buffer or array.
    fn put_binding(&mut self, slot: SlotId, value: Value) -> Result {
        let is_data = Self::has(Part::Reports) && is_mutable(value.class());
        let owner = is_data.then(|| self.owner_of_data(value)).flatten();
        match owner.filter(|&owner| owner != slot) {
            Some(owner) => self.put_reference(owner, value),
            None => self.put_source(value, 0)?,
        }
        self.put_text(text!(" def"));
        if owner == Some(slot) { self.put_contents(value, Some(slot)) } else { Ok(()) }
    }

    /// The first slot that holds a buffer or array. The others share it.
    fn owner_of_data(&self, data: Value) -> Option<SlotId> {
        self.slots().find(|&slot| self.value(slot).equals(data) && !self.is_hidden(slot))
    }

    fn put_reference(&mut self, owner: SlotId, value: Value) {
        self.put_name(owner);
        if self.value(owner).tag != value.tag {
            self.put(b' ');
            match value.tag.kind() {
                kind if kind.is_user() => self.put_kind(kind),
                class => self.put_unsigned(class.0.into()),
            }
            self.put_text(text!(" tag"));
        }
    }

    /// Prints a line for each element that is not zero. With no `owner`, the object is on the stack.
    fn put_contents(&mut self, data: Value, owner: Option<SlotId>) -> Result {
        let (object, is_array) = (data.addr(), data.is(Class::Array));
        for index in 0..self.length(object) {
            self.poll()?;
            let element = match is_array {
                true => Self::WIDTH.signed(self.board.load(object + index * Self::CELL)),
                false => self.byte(object, index).into(),
            };
            if element != 0 {
                self.put(b'\n');
                self.put_signed(element);
                self.put(b' ');
                match owner {
                    Some(owner) => self.put_name(owner),
                    None => self.put_text(text!("over")),
                }
                self.put(b' ');
                self.put_count(index, if is_array { text!(" a!") } else { text!(" b!") });
            }
        }
        Ok(())
    }

    /// Whether a value is or holds a buffer or array, which no brackets can spell.
    fn holds_data(&self, value: Value, level: usize) -> bool {
        let may_look = || level < B::LAYOUT.nesting && self.board.has_stack_room();
        let holds = |token: Token| self.holds_data(token.as_value(), level + 1);
        Self::has(Part::Reports)
            && (is_mutable(value.class())
                || value.is(Class::Quote)
                    && may_look()
                    && self.poll().is_ok()
                    && self.tokens(value.addr()).any(holds))
    }

    /// Prints source that makes a quotation with `q.pack`, as this one was made.
    fn put_packed(&mut self, quote: Addr, level: usize) -> Result {
        for index in 0..self.length(quote) {
            let part = self.token(quote, index).map_or(Value::UNBOUND, Token::as_value);
            let is_data = is_mutable(part.class());
            if let Some(owner) = is_data.then(|| self.owner_of_data(part)).flatten() {
                self.put_reference(owner, part);
            } else {
                self.put_source(part, level)?;
                if is_data {
                    self.put_contents(part, None)?;
                }
            }
            self.put(b' ');
        }
        self.put_count(self.length(quote), text!(" q.pack"));
        Ok(())
    }

    fn put_foreign_signature(&mut self, signature: foreign::Signature) {
        self.put_text(text!(" ("));
        for &class in signature.operands() {
            self.put(b' ');
            self.put_kind(Kind::of_class(class));
        }
        self.put_text(text!(" --"));
        (0..signature.outputs()).for_each(|_| self.put_text(text!(" number")));
        self.put_text(text!(" )"));
    }

    fn put_quoted(&mut self, slot: SlotId) {
        self.put(b'\'');
        self.put_name(slot);
        self.put(b' ');
    }

    pub(crate) fn put_count(&mut self, count: usize, then: Text) {
        self.put_unsigned(count);
        self.put_text(then);
    }

    fn put_definition(&mut self, slot: SlotId, quote: Addr) -> Result {
        self.put_text(text!(": "));
        self.put_name(slot);
        self.put(b' ');
        let signature = Addr(self.quote_field(quote, QuoteField::Signature)).non_null();
        if let Some(signature) = signature {
            self.put_text(text!("( "));
            self.put_object(signature);
            self.put_text(text!(" ) "));
        }
        self.put_tokens(quote, signature.filter(|_| self.note(quote) == FRAME), 0)?;
        self.put(b';');
        Ok(())
    }

    /// Prints each token and a space. Given the signature of a frame, undoes its lowering.
    pub fn put_tokens(&mut self, quote: Addr, frame: Option<Addr>, level: usize) -> Result {
        let mut index = 0;
        // A frame from a damaged snapshot may end in the middle of what stands for a name.
        while index < self.length(quote)
            && let Some(token) = self.token(quote, index)
        {
            self.poll()?;
            let spelling = match self.token(quote, index + 1) {
                Some(Token::Literal(next)) if next.is(Class::Pattern) => {
                    Spelling::from_note(self.note(next.addr()))
                }
                _ => Spelling::Numbers,
            };
            match (frame, spelling, token) {
                (Some(_), Spelling::Cleanup, _) => break,
                (Some(signature), Spelling::Name(input), _) => {
                    self.put_input_name(signature, input as usize);
                    index += 2;
                }
                (_, _, Token::Literal(value)) => self.put_source(value, level)?,
                (_, _, Token::Call(slot)) => self.put_name(slot),
            }
            self.put(b' ');
            index += 1;
        }
        Ok(())
    }

    /// Prints the name of an input. A stored signature has one space between its words.
    pub fn put_input_name(&mut self, signature: Addr, input: usize) {
        let mut word = 0;
        for index in 0..self.length(signature) {
            match self.byte(signature, index) {
                b' ' => word += 1,
                byte if word == input => self.put(byte),
                _ => {}
            }
        }
    }

    /// Prints source that pushes `value`, or a new object like it.
    fn put_source(&mut self, value: Value, level: usize) -> Result {
        match value.class() {
            Class::Quote if self.holds_data(value, level) => {
                self.put_packed(value.addr(), level + 1)?
            }
            Class::Quote if level < B::LAYOUT.nesting && self.board.has_stack_room() => {
                self.put_text(text!("[ "));
                self.put_tokens(value.addr(), None, level + 1)?;
                self.put(b']');
            }
            Class::Slot => {
                self.put(b'\'');
                self.put_name(value.slot_id());
            }
            Class::Primitive
                if Primitive::from_bits(value.bits).is_some()
                    || self.foreign_signature(value.slot_id()).is_some() =>
            {
                self.put_quoted(value.slot_id());
                self.put_text(text!("get"));
            }
            Class::Pattern => self.put_pattern(value.addr()),
            Class::Contract if Self::has(Part::Checked) => self.put_contract(value.addr()),
            Class::Buffer => self.put_count(self.length(value.addr()), text!(" buffer")),
            Class::Array => self.put_count(self.length(value.addr()), text!(" array")),
            _ => self.put_value(value),
        }
        if Self::has(Part::Checked) && value.tag.kind().is_user() {
            self.put(b' ');
            self.put_kind(value.tag.kind());
            self.put_text(text!(" tag"));
        }
        Ok(())
    }

    fn put_pattern(&mut self, pattern: Addr) {
        let length = self.length(pattern);
        self.put_text(text!("p["));
        for place in 0..length {
            if place > 0 {
                self.put(b' ');
            }
            match Spelling::from_note(self.note(pattern)) {
                Spelling::Letters => {
                    self.put(b'a'.wrapping_add(self.byte(pattern, length - 1 - place)))
                }
                _ => self.put_unsigned(self.byte(pattern, place) as usize),
            }
        }
        self.put(b']');
    }

    fn put_contract(&mut self, contract: Addr) {
        self.put_text(text!("k["));
        for place in 0..self.length(contract) {
            if place > 0 {
                self.put(b' ');
            }
            self.put_kind(Kind(self.byte(contract, place)));
        }
        self.put(b']');
    }

    fn put_kind(&mut self, kind: Kind) {
        if let Some((name, _)) = built_in_kinds().find(|&(_, named)| named == kind) {
            self.put_text(name);
        } else if let Some(slot) = self.slots().find(|&slot| self.kind_of(slot) == Some(kind)) {
            self.put_name(slot);
        } else {
            self.put_unsigned(kind.0 as usize);
        }
    }

    #[inline(never)]
    pub(crate) fn list_words(&mut self) {
        const LINE_WIDTH: usize = 78;
        self.end_line();
        let mut column = 0;
        for slot in self.slots() {
            if self.is_bound(slot) && !self.is_hidden(slot) && self.poll().is_ok() {
                let width = self.name(slot).len();
                if column > 0 {
                    let wraps = column + width >= LINE_WIDTH;
                    self.put(if wraps { b'\n' } else { b' ' });
                    column = if wraps { 0 } else { column + 1 };
                }
                self.put_name(slot);
                column += width;
            }
        }
        self.end_line();
    }

    pub fn print_banner(&mut self) {
        self.put_text(text!("Froth "));
        self.put_text(text!(VERSION));
        self.put_text(text!(" on "));
        self.put_str(B::NAME);
        self.put_text(text!(" | "));
        self.put_count(self.slots().len(), text!(" slots | "));
        self.put_count(self.free_bytes(), text!(" bytes free\n"));
    }

    #[inline(never)]
    pub(crate) fn print_info(&mut self) {
        self.end_line();
        self.print_banner();
        self.put_text(text!("cell: "));
        self.put_count(Self::WIDTH.bits() as usize, text!(" bits\nheap: "));
        self.put_count(self.used_bytes(), text!(" bytes used, "));
        self.put_count(self.free_bytes(), text!(" free\nslots: "));
        self.put_count(self.slots().len(), text!(" of "));
        self.put_count(self.state.slot_capacity, text!("\nstack: "));
        self.put_count(self.depth(), text!(" of "));
        self.put_count(B::LAYOUT.data_depth, text!("\nnative: "));
        self.put_count(self.units_on(), text!(" of "));
        self.put_count(self.header(Header::UnitCount), text!(" on\n"));
        self.put_snapshot_status();
        self.put_text(text!("profiles:"));
        for (index, name) in (0..).map_while(profile_name).enumerate() {
            if self.offers_profile(index) {
                self.put(b' ');
                self.put_text(name);
            }
        }
        self.put(b'\n');
    }

    #[inline(never)]
    pub(crate) fn print_slot_info(&mut self, slot: SlotId) {
        self.end_line();
        self.put_name(slot);
        self.put_text(text!(": "));
        self.put_form(self.value(slot));
        let in_base = self.base_record(slot).is_some() && !self.is_overlaid(slot);
        self.put_text(if in_base { text!(", base") } else { text!(", overlay") });
        self.put_text(text!(", version "));
        self.put_unsigned(self.version(slot));
        if let Some((inputs, outputs)) = self.arity(slot) {
            self.put_text(text!(", arity "));
            self.put_unsigned(inputs);
            if let Some(outputs) = outputs {
                self.put_text(text!(" -- "));
                self.put_unsigned(outputs);
            }
        }
        if let Some(contract) = self.contract(slot) {
            self.put_text(text!(", contract "));
            self.put_contract(contract);
        }
        self.put(b'\n');
    }

    /// Says how a slot with this value runs, and why.
    fn put_form(&mut self, value: Value) {
        match value.class() {
            Class::Unbound => self.put_text(text!("unbound")),
            Class::Primitive => self.put_text(text!("primitive")),
            Class::Quote => match self.current_unit(value.addr()) {
                None if Self::PATCHES && Self::in_ram(value.addr()) => {
                    self.put_text(text!("interpreted (not compiled)"));
                }
                None => self.put_text(text!("interpreted")),
                Some(unit) if !self.is_switched_off(unit) => {
                    self.put_text(text!("native"));
                    if Self::is_patched(unit) {
                        self.put_text(text!(" (patch)"));
                    }
                }
                Some(unit) => {
                    self.put_text(text!("interpreted ("));
                    match self.broken_assumption(unit) {
                        Some(changed) => self.put_name(changed),
                        None => self.put_text(text!("a word that it calls")),
                    }
                    self.put_text(text!(" changed)"));
                }
            },
            _ => {
                self.put_text(text!("value "));
                self.put_value(value);
            }
        }
    }
}

//! Writes an overlay as source that makes it again, with the same objects shared.

use super::overlay::Overlay;
use super::stored;
use froth_runtime::object::{FRAME, Spelling, Token};
use froth_runtime::reader::{ESCAPES, KIND_NAMES};
use froth_runtime::slot::Flags;
use froth_runtime::value::{Addr, Class, Kind, SlotId, Tag, Value};
use frothc_evaluate::evaluator::witness::witness_name;
use frothc_evaluate::program::{Contents, Slot, lives_in_ram};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::DfsPostOrder;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// Quotations that nest deeper are put together with `q.pack`, which any reader can take.
const DEEPEST_BRACKETS: usize = 30;

/// How source that has been written so far gets hold of an object.
#[derive(Clone)]
enum Path {
    Slot(String),
    Token(Addr, usize),
}

struct Writer<'a> {
    overlay: &'a Overlay,
    /// With each, the tag that the reference has there.
    paths: FxHashMap<Addr, (Path, Tag)>,
    /// The buffers and arrays that have been made, and not yet filled.
    unfilled: Vec<Addr>,
    lines: Vec<String>,
}

/// One text for each buffer or array of the base layer that has changed, and then one for each
/// slot, in an order in which a file can have them.
pub fn definitions(overlay: &Overlay) -> Vec<String> {
    let blank = Slot { value: Value::UNBOUND, ..stored::slot(String::new(), &Default::default()) };
    let by_name: FxHashMap<_, _> = overlay.slots.iter().map(|slot| (&slot.name, slot)).collect();
    // How the file leaves a slot: as built, or as its boot script did, if nothing has changed that.
    let in_file = |index: usize| {
        let now = &overlay.slots[index];
        let witness = by_name.get(&witness_name(&now.name)).copied();
        match witness.filter(|witness| witness.value == now.value && !overlay.is_made(now.value)) {
            Some(witness) => witness,
            None if witness.is_some() => &blank,
            None => overlay.built.get(index).unwrap_or(&blank),
        }
    };
    let mut writer =
        Writer { overlay, paths: FxHashMap::default(), unfilled: Vec::new(), lines: Vec::new() };
    let mut changed = Vec::new();
    for (index, now) in
        overlay.slots.iter().enumerate().filter(|(_, slot)| !stored::is_hidden(slot))
    {
        let then = in_file(index);
        if now.value == then.value {
            writer.note_holder(now.value, &writer.getter(now));
        }
        if (now.value, now.contract, now.arity) != (then.value, then.contract, then.arity) {
            changed.push(index);
        }
    }
    let held: Vec<_> = overlay.slots.iter().map(|slot| slot.value).collect();
    held.into_iter().for_each(|value| writer.note_parts(value));

    let mut texts = Vec::new();
    for (&at, first) in &overlay.built_data {
        if writer.paths.contains_key(&at) {
            writer.fill(at, &elements(first));
            texts.push(std::mem::take(&mut writer.lines).join("\n"));
        }
    }
    for index in in_order(overlay, changed) {
        writer.slot(&overlay.slots[index], in_file(index));
        texts.push(std::mem::take(&mut writer.lines).join("\n"));
    }
    texts.retain(|text| !text.is_empty());
    texts
}

/// Kinds come first. A Named word is checked against the words that it calls, so it follows them.
fn in_order(overlay: &Overlay, mut changed: Vec<usize>) -> Vec<usize> {
    changed.sort_by_key(|&index| match overlay.slots[index].value {
        kind if overlay.slots[index].flags.intersects(Flags::KIND) => (0, kind.bits),
        // `'name get` must come before a new definition of that name.
        value if value.is(Class::Primitive) => (1, 0),
        value => (if value.class().is_data() { 2 } else { 3 }, 0),
    });
    let mut calls = DiGraph::<_, ()>::new();
    let nodes: FxHashMap<_, _> =
        changed.iter().map(|&index| (index, calls.add_node(index))).collect();
    for &index in &changed {
        let word = Some(overlay.slots[index].value).filter(|value| value.is(Class::Quote));
        let mentioned = stored::within(&overlay.objects, word)
            .into_iter()
            .filter(|value| value.is(Class::Slot));
        for &callee in mentioned.filter_map(|slot| nodes.get(&slot.bits)) {
            calls.add_edge(nodes[&index], callee, ());
        }
    }
    let (mut walk, mut order) = (DfsPostOrder::empty(&calls), Vec::new());
    for root in (0..changed.len()).map(NodeIndex::new) {
        walk.move_to(root);
        order.extend(std::iter::from_fn(|| walk.next(&calls)).map(|node| calls[node]));
    }
    order
}

fn elements(contents: &Contents) -> Vec<usize> {
    match contents {
        Contents::Buffer(bytes) => bytes.iter().map(|&byte| byte.into()).collect(),
        Contents::Array(cells) => cells.clone(),
        _ => Vec::new(),
    }
}

/// The literal, unless the reader would take it for something else or a console would obey it.
fn string_literal(bytes: &[u8]) -> Option<String> {
    let mut literal = String::from('"');
    for letter in str::from_utf8(bytes).ok()?.chars() {
        match ESCAPES.iter().find(|&&(_, meaning)| char::from(meaning) == letter) {
            Some(&(escape, _)) => literal.extend(['\\', escape.into()]),
            None if letter.is_control() => return None,
            None => literal.push(letter),
        }
    }
    Some(literal + "\"")
}

impl<'a> Writer<'a> {
    fn slot(&mut self, now: &Slot, then: &Slot) {
        let name = &now.name;
        if now.flags.intersects(Flags::KIND) && now.value != then.value {
            self.lines.push(format!("'{name} kind"));
        } else if matches!(now.value.class(), Class::Unbound | Class::Released)
            && now.value != then.value
        {
            self.lines.push(format!("\\ {name} has been released"));
        } else if now.value != then.value {
            for (part, number) in self.repeated_in(now.value).into_iter().zip(1..) {
                let helper = format!("{name}.{number}");
                self.define(&helper, &format!("'{helper} get"), part);
            }
            self.define(name, &self.getter(now), now.value);
        }
        if let Some(contract) = now.contract.filter(|_| now.contract != then.contract) {
            let contract = self.new_object(Value::object(Class::Contract, contract));
            self.lines.push(format!("'{name} {contract} sig"));
        }
        self.lines.extend(now.arity.filter(|_| now.arity != then.arity).map(|arity| match arity {
            (inputs, Some(outputs)) => format!("'{name} {inputs} {outputs} arity!"),
            (inputs, None) => format!("{inputs} '{name} arity!"),
        }));
    }

    fn getter(&self, slot: &Slot) -> String {
        let pushes = slot.value.class().is_data() && slot.contract.is_none();
        if pushes { slot.name.clone() } else { format!("'{} get", slot.name) }
    }

    fn define(&mut self, name: &str, getter: &str, value: Value) {
        let is_word = value.tag == Tag::of(Class::Quote) && !self.paths.contains_key(&value.addr());
        let line = match is_word && self.fits_brackets(value.addr(), 0) {
            true => self.definition(name, value.addr()),
            false => format!("'{name} {} def", self.value(value)),
        };
        self.lines.push(line);
        self.note_holder(value, getter);
        self.note_parts(value);
        for at in std::mem::take(&mut self.unfilled) {
            self.fill(at, &[]);
        }
    }

    fn note_holder(&mut self, value: Value, getter: &str) {
        if value.class().is_object() {
            self.paths.entry(value.addr()).or_insert((Path::Slot(getter.to_owned()), value.tag));
        }
    }

    /// Gives a path to all that is inside an object that has one.
    fn note_parts(&mut self, value: Value) {
        let is_known = value.is(Class::Quote) && self.paths.contains_key(&value.addr());
        let mut pending = Vec::from_iter(is_known.then_some(value.addr()));
        while let Some(quote) = pending.pop() {
            for (index, part) in self.tokens(quote).iter().map(|token| token.as_value()).enumerate()
            {
                if part.class().is_object() && !self.paths.contains_key(&part.addr()) {
                    self.paths.insert(part.addr(), (Path::Token(quote, index), part.tag));
                    pending.extend(part.is(Class::Quote).then_some(part.addr()));
                }
            }
        }
    }

    /// The new objects that a value holds more than once, innermost first. Each needs a name.
    fn repeated_in(&self, value: Value) -> Vec<Value> {
        let (mut seen, mut repeated, mut order) =
            (FxHashSet::default(), BTreeSet::new(), Vec::new());
        let mut pending = vec![(value, false)];
        while let Some((value, parts_are_done)) = pending.pop() {
            if parts_are_done {
                order.push(Value::object(value.class(), value.addr()));
            } else if !value.class().is_object() || self.paths.contains_key(&value.addr()) {
            } else if seen.insert(value.addr()) {
                pending.push((value, true));
                pending.extend(
                    self.tokens(value.addr()).iter().map(|token| (token.as_value(), false)),
                );
            } else {
                repeated.insert(value.addr());
            }
        }
        order.retain(|part| repeated.contains(&part.addr()));
        order
    }

    fn path(&self, mut object: Addr) -> String {
        let mut steps = Vec::new();
        loop {
            match &self.paths[&object].0 {
                Path::Slot(getter) => break steps.push(getter.clone()),
                &Path::Token(quote, index) => {
                    steps.push(format!("{index} q@"));
                    object = quote;
                }
            }
        }
        steps.reverse();
        steps.join(" ")
    }

    /// Writes the elements that are not as in `first`, or past its end, not zero.
    fn fill(&mut self, at: Addr, first: &[usize]) {
        let (contents, path) = (&self.overlay.objects[&at].contents, self.path(at));
        let word = if contents.class() == Class::Array { "a!" } else { "b!" };
        for (index, element) in elements(contents).into_iter().enumerate() {
            if element != first.get(index).copied().unwrap_or(0) {
                self.lines
                    .push(format!("{} {path} {index} {word}", self.overlay.width.signed(element)));
            }
        }
    }

    fn tokens(&self, quote: Addr) -> &'a [Token] {
        match self.overlay.objects.get(&quote).map(|object| &object.contents) {
            Some(Contents::Quote(quote)) => &quote.tokens,
            _ => &[],
        }
    }

    fn name(&self, slot: SlotId) -> &'a str {
        &self.overlay.slots[slot.index()].name
    }

    fn kind(&self, kind: Kind) -> String {
        let built_in = KIND_NAMES.iter().find(|(_, named)| *named == kind).map(|(name, _)| *name);
        let names_it = |slot: &&Slot| {
            slot.flags.intersects(Flags::KIND) && slot.value.bits == usize::from(kind.0)
        };
        let made = self.overlay.slots.iter().find(names_it).map(|slot| slot.name.as_str());
        built_in.or(made).map_or_else(|| kind.0.to_string(), str::to_owned)
    }

    /// Source that pushes a value.
    fn value(&mut self, value: Value) -> String {
        let plain = Tag::of(value.class());
        let (text, tag) = match value.class() {
            Class::Number => (self.overlay.width.signed(value.bits).to_string(), plain),
            Class::Slot => (format!("'{}", self.name(value.slot_id())), plain),
            Class::Primitive => (format!("'{} get", self.name(value.slot_id())), plain),
            Class::Unbound | Class::Released => ("0 ( released )".to_owned(), value.tag),
            _ if let Some(&(_, tag)) = self.paths.get(&value.addr()) => {
                (self.path(value.addr()), tag)
            }
            _ => (self.new_object(value), plain),
        };
        match value.tag.kind() {
            _ if tag == value.tag => text,
            kind if kind.is_user() => format!("{text} {} tag", self.kind(kind)),
            class => format!("{text} {} tag", class.0),
        }
    }

    fn new_object(&mut self, value: Value) -> String {
        let (at, object) = (value.addr(), &self.overlay.objects[&value.addr()]);
        let listed = |items: &mut dyn Iterator<Item = String>| Vec::from_iter(items).join(" ");
        self.unfilled.extend(lives_in_ram(value.class()).then_some(at));
        match &object.contents {
            Contents::Buffer(bytes) => format!("{} buffer", bytes.len()),
            Contents::Array(cells) => format!("{} array", cells.len()),
            Contents::Contract(kinds) => {
                format!("k[{}]", listed(&mut kinds.iter().map(|&kind| self.kind(kind))))
            }
            Contents::Pattern(depths) if Spelling::from_note(object.note) == Spelling::Letters => {
                let letter = |depth: &u8| char::from(b'a'.wrapping_add(*depth)).to_string();
                format!("p[{}]", listed(&mut depths.iter().rev().map(letter)))
            }
            Contents::Pattern(depths) => {
                format!("p[{}]", listed(&mut depths.iter().map(u8::to_string)))
            }
            Contents::String(bytes) => string_literal(bytes).unwrap_or_else(|| {
                let writes = bytes
                    .iter()
                    .enumerate()
                    .map(|(index, byte)| format!("{byte} over {index} b!\n"));
                format!("{0} buffer\n{1}b.addr {0} s.pack", bytes.len(), String::from_iter(writes))
            }),
            Contents::Quote(_) if self.fits_brackets(at, 0) => {
                format!("[ {}]", self.body(at, None))
            }
            Contents::Quote(quote) => {
                let parts = quote.tokens.iter().map(|token| self.value(token.as_value()) + " ");
                format!("{}{} q.pack", String::from_iter(parts), quote.tokens.len())
            }
        }
    }

    /// Whether the reader can make the quotation. One with a call in it has no other origin.
    fn fits_brackets(&self, quote: Addr, level: usize) -> bool {
        let is_literal = |part: Value| match self
            .overlay
            .objects
            .get(&part.addr())
            .map(|object| &object.contents)
        {
            _ if part.tag != Tag::of(part.class()) => false,
            _ if !part.class().is_object() => matches!(part.class(), Class::Number | Class::Slot),
            _ if self.paths.contains_key(&part.addr()) => false,
            Some(Contents::Quote(_)) => {
                level < DEEPEST_BRACKETS && self.fits_brackets(part.addr(), level + 1)
            }
            Some(Contents::String(bytes)) => string_literal(bytes).is_some(),
            _ => !lives_in_ram(part.class()),
        };
        let tokens = self.tokens(quote);
        tokens.iter().any(|token| matches!(token, Token::Call(_)))
            || tokens.iter().all(|token| is_literal(token.as_value()))
    }

    fn definition(&mut self, name: &str, quote: Addr) -> String {
        let object = &self.overlay.objects[&quote];
        let signature = match &object.contents {
            Contents::Quote(quote) => {
                quote.signature.map(|text| &self.overlay.objects[&text].contents)
            }
            _ => None,
        };
        let Some(Contents::String(signature)) = signature else {
            return format!(": {name} {};", self.body(quote, None));
        };
        let signature = String::from_utf8_lossy(signature);
        let body = self.body(quote, Some(&*signature).filter(|_| object.note == FRAME));
        format!(": {name} ( {signature} ) {body};")
    }

    /// Each token and a space. Given the signature of a frame, undoes its lowering.
    fn body(&mut self, quote: Addr, frame: Option<&str>) -> String {
        let (mut text, mut rest) = (String::new(), self.tokens(quote));
        while let [token, after @ ..] = rest {
            let next =
                after.first().map(|token| token.as_value()).filter(|next| next.is(Class::Pattern));
            let spelling =
                next.map(|pattern| Spelling::from_note(self.overlay.objects[&pattern.addr()].note));
            rest = after;
            text += &match (frame, spelling, *token) {
                (Some(_), Some(Spelling::Cleanup), _) => break,
                (Some(signature), Some(Spelling::Name(input)), _) => {
                    rest = after.get(2..).unwrap_or_default();
                    signature.split(' ').nth(input.into()).unwrap_or_default().to_owned()
                }
                (_, _, Token::Call(slot)) => self.name(slot).to_owned(),
                (_, _, Token::Literal(value)) => self.literal(value),
            };
            text.push(' ');
        }
        text
    }

    /// A value between brackets, where nothing runs until later.
    fn literal(&mut self, value: Value) -> String {
        match self.overlay.objects.get(&value.addr()).map(|object| &object.contents) {
            _ if !value.class().is_object() => self.value(value),
            Some(Contents::Quote(_)) => format!("[ {}]", self.body(value.addr(), None)),
            // The reader took it once, as it stands.
            Some(Contents::String(bytes)) if string_literal(bytes).is_none() => {
                let text = String::from_utf8_lossy(bytes);
                format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
            }
            _ => self.new_object(value),
        }
    }
}

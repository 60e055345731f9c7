//! The primitives: which become nodes, and what is known of their results.

use super::Expander;
use crate::build::Coding;
use crate::hint::{Certainty, Hint};
use crate::perm::Perm;
use crate::summary::Treatment;
use crate::tree::{Node, Site, code_classes, code_operands};
use froth_runtime::arithmetic;
use froth_runtime::primitive::{
    Binding, Computation, Control, Effects, Family, Movement, Primitive, Reclaiming,
};
use froth_runtime::value::{Addr, Class, Kind, Value};
use frothc_evaluate::program::Contents;
use std::collections::BTreeSet;

/// Wider perms go to the runtime.
const MAX_WINDOW: usize = 256;
/// And so do longer runs of values for `q.pack`.
const MAX_PACKED: usize = 16;
/// A loop or a `catch` is written out for each body that it may have, up to this many.
const FEW_BODIES: usize = 4;

impl Expander<'_> {
    pub(super) fn primitive(&mut self, word: Primitive, site: &Site) {
        if word != Primitive::Call && self.treatments.get(&site.id) == Some(&Treatment::Delegate) {
            return self.delegate(site);
        }
        let mut bodies = 0..code_operands(word);
        if let Some(depth) = bodies.clone().find(|&depth| self.can_split(depth, FEW_BODIES)) {
            return self.split(depth, site, |this, site| this.primitive(word, site), Self::exit);
        }
        let suits = |code: Value| code_classes(word).contains(&code.class());
        let is_known = bodies.all(|depth| self.known.peek(depth).is_some_and(suits));
        let resolved = match word.family() {
            Family::Control(control) => match control {
                Control::While | Control::Times | Control::Catch if is_known => {
                    return self.with_code(word, site);
                }
                Control::While | Control::Times | Control::Catch => {
                    return self.with_chosen_code(word, site);
                }
                Control::Raw => self.raw(site),
                Control::Call => return self.call_top(site),
                Control::Throw => return self.throw(),
            },
            Family::Movement(Movement::Perm) => self.permute(),
            Family::Binding(Binding::Get) => return self.get(site),
            Family::Binding(Binding::Def | Binding::Set) => return self.assign(word, site),
            Family::Computation(Computation::QuotePack) if self.cx.allocates() => self.pack(),
            Family::Computation(Computation::QuoteAt) => return self.element(),
            Family::Reclaiming(Reclaiming::Release) if self.cx.tracks_references() => {
                return self.effect(word, Node::Release(site.clone()));
            }
            // What these free, no caller may still be using.
            Family::Persistence(_) if word.has(Effects::FREES) => return self.exit(site),
            _ if word.has(Effects::WAITS) && self.cx.traits.safe_points => {
                return self.effect(word, Node::Wait(word, site.clone()));
            }
            // The rest are as `Coding` says, which has no wildcard.
            _ if matches!(Coding::of(self.cx, word), Coding::None) => None,
            _ => return self.plain(word, site),
        };
        resolved.unwrap_or_else(|| self.delegate(site));
    }

    fn effect(&mut self, word: Primitive, node: Node) {
        let signature = word.signature();
        self.known.replace(signature.operands().len(), signature.results().unwrap_or(0));
        self.emit(node);
    }

    pub(super) fn plain(&mut self, word: Primitive, site: &Site) {
        let node = Node::Word(word, site.id);
        if word.signature().operands() == [Kind::of_class(Class::Quote)] {
            self.inspect(0);
        }
        match Coding::of(self.cx, word) {
            Coding::ToAux => self.known.move_to_aux(),
            Coding::FromAux => self.known.fetch_aux(false),
            Coding::CopyAux => self.known.fetch_aux(true),
            _ => {
                let result = self.result_of(word);
                self.effect(word, node);
                return result.into_iter().for_each(|hint| self.known.refine(0, hint));
            }
        }
        self.emit(node);
    }

    /// Numbers matter here as the counts of loops and the windows of perms.
    fn result_of(&self, word: Primitive) -> Option<Hint> {
        let number = |depth| self.known.peek_class(depth, Class::Number).map(|value| value.bits);
        let width = self.cx.program.layout.width;
        let bits = match (Coding::of(self.cx, word), word.operands().len()) {
            (Coding::Choose, _) => return Some(self.known.hint(1).or(&self.known.hint(0))),
            (Coding::Length, _) => {
                let object = self.known.peek(0).filter(|value| value.class().is_object())?;
                self.cx.program.contents(object.addr())?.length()
            }
            (_, 1) => arithmetic::apply(word, width, number(0)?, 0)?,
            (_, 2) => arithmetic::apply(word, width, number(1)?, number(0)?)?,
            _ => return None,
        };
        Some(Hint::Is(Value::number(bits)))
    }

    /// Notes that the code looks into the quotation at `depth`.
    fn inspect(&mut self, depth: usize) {
        let hint = self.known.hint(depth);
        let quotes = hint.candidates().iter().filter(|it| it.is(Class::Quote));
        let last = match hint.certainty() {
            Certainty::Certain => quotes.map(|quote| quote.addr()).max().unwrap_or_default(),
            Certainty::Expected | Certainty::Open => Addr(usize::MAX),
        };
        self.out.last_inspected = self.out.last_inspected.max(last);
    }

    /// `q@`.
    fn element(&mut self) {
        self.inspect(1);
        let table = self.known.hint(1);
        let tables =
            || table.candidates().iter().filter(|it| it.is(Class::Quote)).map(|it| it.addr());
        let index = self.known.peek_class(0, Class::Number).map(|index| index.bits);
        let wanted = |quote| {
            let tokens = self.cx.program.tokens(quote);
            index.map_or(tokens, |index| tokens.get(index..=index).unwrap_or_default())
        };
        let elements: BTreeSet<_> =
            tables().flat_map(wanted).map(|token| token.as_value()).collect();
        let is_certain = table.certainty() == Certainty::Certain;
        let tags: BTreeSet<_> =
            elements.iter().filter(|_| is_certain).map(|value| value.tag).collect();
        self.out.tables.extend(tables());
        self.known.replace(2, 0);
        self.known.push(Hint::among(elements, table.certainty()));
        self.emit(Node::Element(tags.into_iter().collect()));
    }

    fn pack(&mut self) -> Option<()> {
        let count =
            self.known.peek_class(0, Class::Number).filter(|it| it.bits <= MAX_PACKED)?.bits;
        self.discard(1);
        self.known.replace(count, 1);
        self.emit(Node::Pack(count));
        Some(())
    }

    fn throw(&mut self) {
        self.known.unreachable = self.known.peek(0).is_some_and(|code| code.bits != 0);
        self.known.replace(1, 0);
        let within = self.open.iter().rev().find_map(|quote| self.cx.habits.words.get(quote));
        self.emit(Node::Throw(within.map_or(Primitive::Throw.slot(), |&word| word)));
    }

    fn permute(&mut self) -> Option<()> {
        let window = self.known.peek_class(1, Class::Number)?.bits;
        let pattern = self.known.peek_class(0, Class::Pattern)?.addr();
        let Contents::Pattern(pattern) = self.cx.program.contents(pattern)? else { return None };
        let perm = Perm::from_pattern(window, pattern).filter(|_| window <= MAX_WINDOW)?;
        self.discard(2);
        self.known.permute(&perm);
        self.emit(Node::Perm(perm));
        Some(())
    }
}

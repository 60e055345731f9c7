//! Calls: of what is known, of one of a few, and of anything.

use super::Expander;
use crate::hint::{Certainty, Hint};
use crate::summary::{Convention, Instance, Summary};
use crate::tree::{Cases, Frames, Node, Site};
use froth_runtime::foreign::{self, Signature};
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, SlotId, Value};

/// How a callee came to be known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// It is written here, or nowhere else is it called.
    Written,
    /// It is one of several that this site may call, and other sites may too.
    Candidate,
}

impl Expander<'_> {
    /// Calls a value that is not on the stack.
    pub(super) fn call(&mut self, callee: Value, site: &Site, origin: Origin) {
        match (callee.class(), Primitive::from_bits(callee.bits)) {
            (Class::Slot, _) => self.invoke(callee.slot_id(), site),
            (Class::Primitive, Some(word)) => self.primitive(word, site),
            (Class::Primitive, None) => self.foreign(callee.slot_id(), site),
            (Class::Quote, _) => self.call_quotation(callee.addr(), site, origin),
            _ => self.call_indirectly(callee, site),
        }
    }

    /// `call`.
    pub(super) fn call_top(&mut self, site: &Site) {
        let call_known = |this: &mut Self, site: &Site, origin| match this.known.peek(0) {
            Some(callee) => {
                this.discard(1);
                this.call(callee, &Site { callee, ..site.clone() }, origin);
            }
            None => this.invoke_top(site),
        };
        match self.known.hint(0) {
            Hint::Among(..) if self.can_split(0, usize::MAX) => {
                let site = Site { callee: Primitive::Call.value(), ..site.clone() };
                let again =
                    |this: &mut Self, site: &Site| call_known(this, site, Origin::Candidate);
                self.split(0, &site, again, Self::exit);
            }
            _ => call_known(self, site, Origin::Written),
        }
    }

    /// The nodes of a call that the word at `site` makes, after which `after` goes on.
    pub(super) fn nested(&mut self, callee: Value, site: &Site, after: Frames) -> Vec<Node> {
        let site = Site { id: site.id.within(callee.addr()), callee, after, ..site.clone() };
        self.part(|this| this.call(callee, &site, Origin::Written))
    }

    /// One that calls hooks may redefine anything, this code included, as any interpreted word may.
    fn foreign(&mut self, word: SlotId, site: &Site) {
        let signature = self.cx.program.foreign_word(word).map(|word| word.signature);
        let is_leaf = |it: &Signature| {
            matches!(it.role, foreign::EntryType::Total | foreign::EntryType::Fallible)
        };
        let Some(signature) = signature.filter(is_leaf) else { return self.delegate(site) };
        self.known.replace(signature.operands().len(), signature.outputs());
        self.emit(Node::Foreign(word, signature));
    }

    fn call_quotation(&mut self, quote: Addr, site: &Site, origin: Origin) {
        let habits = &self.cx.habits;
        let is_shared = habits.words.contains_key(&quote)
            || origin == Origin::Candidate && !habits.is_library(quote);
        if !is_shared && self.has_room_for(quote) {
            return self.inline(quote, site.id, &site.after);
        }
        let cx = self.cx;
        let Some(plain) = cx.summaries.get(&Instance::plain(quote)) else {
            return self.postpone(Instance::plain(quote));
        };
        let instance = self.instance_for(quote, plain, site);
        if is_shared && self.should_inline(&instance, plain, site) {
            return self.inline(quote, site.id, &site.after);
        }
        match cx.summaries.get(&instance) {
            Some(summary) => self.call_instance(instance, summary, site),
            None => self.postpone(instance),
        }
    }

    /// Goes on, only to find what else is missing.
    fn postpone(&mut self, instance: Instance) {
        if !self.missing.contains(&instance) {
            self.missing.push(instance);
        }
        self.known.forget_stacks(true);
    }

    fn call_instance(&mut self, instance: Instance, callee: &Summary, site: &Site) {
        let mut site = site.clone();
        match &callee.promise.convention {
            Convention::Registers(effect) => {
                self.known.replace(effect.inputs.len(), 0);
                callee.promise.results.iter().for_each(|hint| self.known.push(hint.clone()));
                self.known.unreachable = effect.outputs.is_none();
            }
            Convention::Stacks(_) => {
                site.kept_aux = self.known.forget_stacks(self.cx.habits.keeps_aux)
            }
            Convention::Interpreted => return self.delegate(&site),
        }
        let after = site.after.clone();
        self.emit(Node::Call(instance, site));
        self.pace_call(callee.time, &after);
    }

    /// Has the call at `site` made as if nothing were known of it.
    pub(super) fn delegate(&mut self, site: &Site) {
        self.call_indirectly(site.callee, site);
    }

    pub(super) fn call_indirectly(&mut self, callee: Value, site: &Site) {
        self.push(callee);
        self.invoke_top(site);
    }

    fn invoke_top(&mut self, site: &Site) {
        let kept_aux = self.known.forget_stacks(self.cx.habits.keeps_aux);
        self.emit(Node::Invoke(Site { kept_aux, ..site.clone() }));
    }

    pub(super) fn exit(&mut self, site: &Site) {
        self.emit(Node::Exit(site.clone()));
        self.known.unreachable = true;
    }

    /// Whether the value at `depth` has candidates, and no more than `most`.
    pub(super) fn can_split(&self, depth: usize, most: usize) -> bool {
        matches!(self.known.hint(depth), Hint::Among(values, _) if values.len() <= most)
            && self.has_room_to_split()
    }

    /// Expands `word` once for each candidate for the value at `depth`, and once more for any other
    /// value that the program may put there. One that it does not is for `unexpected`.
    pub(super) fn split(
        &mut self,
        depth: usize,
        site: &Site,
        word: impl Fn(&mut Self, &Site),
        unexpected: impl Fn(&mut Self, &Site),
    ) {
        let Hint::Among(values, certainty) = self.known.hint(depth) else {
            return word(self, site);
        };
        let before = self.known.clone();
        let mut after = before.clone();
        after.unreachable = true;
        let others = (certainty != Certainty::Certain).then_some(Hint::Unknown);
        let arm = |(index, hint): (usize, Hint)| {
            let is_unexpected = hint == Hint::Unknown && certainty == Certainty::Expected;
            let site = Site { id: site.id.within(Addr(index)), ..site.clone() };
            self.known.clone_from(&before);
            self.known.refine(depth, hint);
            self.out.work += 1;
            let nodes =
                self.part(
                    |this| if is_unexpected { unexpected(this, &site) } else { word(this, &site) },
                );
            after.meet(&self.known);
            nodes
        };
        let arms =
            values.iter().copied().map(Hint::Is).chain(others).enumerate().map(arm).collect();
        self.known = after;
        self.emit(Node::Switch(arms, Cases { depth, values, word: site.word }));
    }
}

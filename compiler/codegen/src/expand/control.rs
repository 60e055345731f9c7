//! Branches, loops, `catch` and `raw`.

use super::Expander;
use crate::Loop;
use crate::hint::{Certainty, Hint};
use crate::perm::Perm;
use crate::roles::SlotRole;
use crate::tree::{Frame, Frames, Node, Site, code_operands};
use froth_runtime::control::Marker;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, SlotId, Value};

impl Expander<'_> {
    /// Whether these two tokens are `choose call`, with a known callee on at least one side.
    pub(super) fn is_branch(&self, choose: SlotId, call: SlotId) -> bool {
        let is = |id: SlotId, word: Primitive| {
            let slot = self.cx.program.slot(id);
            slot.value == word.value()
                && slot.contract.is_none()
                && self.cx.roles.of(id) == SlotRole::Constant
        };
        is(choose, Primitive::Choose)
            && is(call, Primitive::Call)
            && self.callable(0).or(self.callable(1)).is_some()
    }

    pub(super) fn callable(&self, depth: usize) -> Option<Value> {
        self.known.peek(depth).filter(|value| value.class().is_callable())
    }

    fn shuffle(&mut self, window: usize, pattern: &[u8]) {
        let perm = Perm::from_pattern(window, pattern).expect("the pattern fits its window");
        self.known.permute(&perm);
        self.emit(Node::Perm(perm));
    }

    pub(super) fn branch(&mut self, site: &Site) {
        let known = self.callable(1).zip(self.callable(0));
        match known {
            Some(_) => self.discard(2),
            None => self.shuffle(3, &[2, 0, 1]),
        }
        self.known.replace(1, 0);
        let arm = |this: &mut Self, is_first| match known {
            Some((yes, no)) => {
                this.nested(if is_first { yes } else { no }, site, site.after.clone())
            }
            None => this.part(|this| {
                this.shuffle(2, &[u8::from(is_first)]);
                this.call_top(&Site { id: site.id.within(Addr(is_first.into())), ..site.clone() });
            }),
        };
        let before = self.known.clone();
        let yes = arm(self, true);
        let after_yes = std::mem::replace(&mut self.known, before);
        let no = arm(self, false);
        self.known.meet(&after_yes);
        self.emit(Node::If([yes, no]));
    }

    /// Expands a loop until what is known at its head also holds after `iteration`.
    fn until_stable<T>(&mut self, mut iteration: impl FnMut(&mut Self) -> T) -> T {
        self.known.replace(2, 0);
        self.known.forget_numbers();
        let (mut head, size) = (self.known.clone(), self.size);
        self.loops += 1;
        loop {
            let result = iteration(self);
            let aux_depth = head.aux_depth();
            let changed = head.meet(&self.known) || head.aux_depth() != aux_depth;
            self.known.clone_from(&head);
            if !changed {
                self.loops -= 1;
                return result;
            }
            self.size = size;
        }
    }

    /// `while`, `times` or `catch`, on code that is chosen at run time. Code in the heap is for the
    /// runtime, whose frames keep `release` from freeing it.
    pub(super) fn with_chosen_code(&mut self, word: Primitive, site: &Site) {
        let is_open = |depth| self.known.hint(depth).certainty() == Certainty::Open;
        let is_open = (0..code_operands(word)).any(is_open);
        if !self.cx.inlines_runtime() || !self.has_room_to_split() {
            return self.delegate(site);
        }
        self.emit(Node::Suits(word));
        let before = self.known.clone();
        let natively = self.part(|this| this.with_code(word, site));
        let after = std::mem::replace(&mut self.known, before);
        let otherwise =
            self.part(|this| if is_open { this.delegate(site) } else { this.exit(site) });
        self.known.meet(&after);
        self.emit(Node::If([natively, otherwise]));
    }

    /// `while`, `times` or `catch`, on code that suits it.
    pub(super) fn with_code(&mut self, word: Primitive, site: &Site) {
        match word {
            Primitive::While => self.while_loop(site),
            Primitive::Times => self.times_loop(site),
            Primitive::Catch => self.catch(site),
            _ => self.delegate(site),
        }
    }

    /// The nodes that call the operand of a loop which lay at `depth`.
    fn loop_part(&mut self, code: &Hint, depth: usize, site: &Site, after: Frames) -> Vec<Node> {
        if let Some(callee) = code.value() {
            return self.nested(callee, site, after);
        }
        self.part(|this| {
            this.known.push(code.clone());
            this.emit(Node::LoopOperand(depth));
            this.call_top(&Site { id: site.id.within(Addr(depth)), after, ..site.clone() });
        })
    }

    fn while_loop(&mut self, site: &Site) {
        let [body, test] = [0, 1].map(|depth| self.known.hint(depth));
        let code = test.value().zip(body.value()).map(|(test, body)| Loop([test.bits, body.bits]));
        let frames = |marker| site.after.with(Frame::Waiting(marker, code));
        let ((mut parts, at_exit), turn) = self.until_stable(|this| {
            this.timed(|this| {
                let condition = this.loop_part(&test, 1, site, frames(Marker::WhileCondition));
                this.known.replace(1, 0);
                let at_exit = this.known.clone();
                ([condition, this.loop_part(&body, 0, site, frames(Marker::WhileBody))], at_exit)
            })
        });
        self.pace_loop(&mut parts[1], turn, None, frames(Marker::WhileBody));
        self.known = at_exit;
        self.emit(Node::While(parts, site.clone()));
    }

    fn times_loop(&mut self, site: &Site) {
        let body = self.known.hint(0);
        let code = body.value().map(|body| Loop([body.bits, body.tag.0]));
        let frames = site.after.with(Frame::Waiting(Marker::Times, code));
        let width = self.cx.program.layout.width;
        let turns = self.known.peek(1).map(|count| width.signed(count.bits).max(0) as usize);
        let (mut nodes, turn) = self
            .until_stable(|this| this.timed(|this| this.loop_part(&body, 0, site, frames.clone())));
        self.pace_loop(&mut nodes, turn, turns, frames);
        self.emit(Node::Times(nodes, site.clone()));
    }

    fn catch(&mut self, site: &Site) {
        let mut before = self.known.clone();
        before.replace(1, 0);
        let after = site.after.with(Frame::Waiting(Marker::Catch, None));
        self.catches += 1;
        let nodes = self.part(|this| {
            this.call_top(&Site { id: site.id.within(Addr::NULL), after, ..site.clone() })
        });
        self.catches -= 1;
        self.known.meet(&before);
        self.known.replace(0, 1);
        self.emit(Node::Catch(nodes, site.clone()));
    }

    /// `None` unless what it promises is known, and small.
    pub(super) fn raw(&mut self, site: &Site) -> Option<()> {
        const MAX_PROMISED: usize = 16;
        let count = |depth| {
            self.known.peek_class(depth, Class::Number).filter(|it| it.bits <= MAX_PROMISED)
        };
        let effect = [count(1)?.bits, count(0)?.bits];
        self.known.replace(2, 0);
        let after = site.after.with(Frame::Waiting(Marker::Raw, None));
        let nodes = self.part(|this| {
            this.call_top(&Site { id: site.id.within(Addr::NULL), after, ..site.clone() })
        });
        self.emit(Node::Raw(nodes, effect, site.clone()));
        Some(())
    }
}

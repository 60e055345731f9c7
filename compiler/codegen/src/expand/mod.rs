//! Turns a quotation into perm IR: inlines words and literal quotations, and resolves `call`,
//! `perm`, `set` and the loops wherever their operands are known, or known to be among a few.

mod calls;
mod control;
mod inlining;
mod known;
mod pin_write;
mod primitives;
mod slots;
mod timing;

use super::hint::Hint;
use super::summary::{Context, Instance, Time, Treatments};
use super::tree::{Frame, Frames, Node, Site, SiteId};
use froth_runtime::object::{Token, token_address};
use froth_runtime::value::{Addr, Class, SlotId, Value};
use known::Known;
use std::collections::BTreeSet;
use timing::Clock;

/// How many of a quotation's outputs its callers may be told about.
const MAX_RESULTS: usize = 8;

/// The perm IR of a quotation, and what went into it.
#[derive(Clone, Debug, Default)]
pub struct Expansion {
    pub nodes: Vec<Node>,
    /// The slots whose roles it relies on.
    pub assumed: BTreeSet<SlotId>,
    pub inlined: BTreeSet<Addr>,
    /// The quotations and slots that it pushes.
    pub pushed: BTreeSet<Value>,
    /// The quotations that it reads as tables.
    pub tables: BTreeSet<Addr>,
    /// The highest address of a quotation whose tokens or length it may read.
    pub last_inspected: Addr,
    /// What is known of the code that it leaves on the stack, top first.
    pub results: Vec<Hint>,
    pub time: Time,
    /// The tokens visited.
    pub work: usize,
}

/// `unrolling` is how many levels of recursive calls to inline. An error lists the instances that
/// must be compiled first.
pub fn expand(
    cx: &Context,
    instance: &Instance,
    treatments: &Treatments,
    unrolling: usize,
) -> Result<Expansion, Vec<Instance>> {
    let mut expander = Expander {
        cx,
        instance,
        treatments,
        unrolling,
        known: Known::default(),
        open: Vec::new(),
        loops: 0,
        catches: 0,
        size: 0,
        clock: Clock::default(),
        missing: Vec::new(),
        out: Expansion::default(),
    };
    instance.inputs.iter().rev().for_each(|input| expander.known.push(input.hint.clone()));
    expander.inline(instance.quote, SiteId::default(), &Frames::default());
    let Expander { known, clock, missing, mut out, .. } = expander;
    let result =
        |depth| Some(known.hint(depth)).filter(|hint| hint.is_code() && !known.unreachable);
    out.results = (0..MAX_RESULTS).map(|depth| result(depth).unwrap_or_default()).collect();
    out.time = clock.total;
    if missing.is_empty() { Ok(out) } else { Err(missing) }
}

struct Expander<'a> {
    cx: &'a Context<'a>,
    instance: &'a Instance,
    treatments: &'a Treatments,
    unrolling: usize,
    known: Known,
    /// The quotations being inlined, starting with the one being compiled.
    open: Vec<Addr>,
    /// How many loops, and how many `catch`es, surround the current token.
    loops: usize,
    catches: usize,
    size: usize,
    clock: Clock,
    missing: Vec<Instance>,
    out: Expansion,
}

impl Expander<'_> {
    fn inline(&mut self, quote: Addr, parent: SiteId, outer: &Frames) {
        let tokens = self.cx.program.tokens(quote);
        let address = |index| token_address(self.cx.program.layout.width, quote, index);
        let site = |index: usize, word| Site {
            id: parent.within(address(index)),
            word,
            callee: Value::slot(word),
            after: match index + 1 < tokens.len() {
                true => outer.with(Frame::Token(address(index + 1))),
                false => outer.clone(),
            },
            kept_aux: 0,
        };
        self.open.push(quote);
        self.out.inlined.insert(quote);
        let mut index = 0;
        while index < tokens.len() && !self.known.unreachable {
            self.out.work += 1;
            match tokens[index..] {
                [Token::Call(choose), Token::Call(call), ..] if self.is_branch(choose, call) => {
                    self.out.assumed.extend([choose, call]);
                    index += 1;
                    self.branch(&site(index, call));
                }
                [Token::Call(slot), ..] => self.invoke(slot, &site(index, slot)),
                _ => self.push(tokens[index].as_value()),
            }
            index += 1;
        }
        self.open.pop();
    }

    fn push(&mut self, value: Value) {
        if value.is(Class::Quote) || value.is(Class::Slot) {
            self.out.pushed.insert(value);
        }
        self.known.push(Hint::Is(value));
        self.emit(Node::Push(value));
    }

    fn discard(&mut self, mut count: usize) {
        self.known.replace(count, 0);
        while count > 0 && self.out.nodes.pop_if(|node| matches!(node, Node::Push(_))).is_some() {
            count -= 1;
        }
        if count > 0 {
            self.emit(Node::Discard(count));
        }
    }

    fn emit(&mut self, node: Node) {
        self.size += usize::from(!node.is_free());
        self.clock.pass(self.time_of(&node));
        self.out.nodes.push(node);
    }

    /// The nodes that `expansion` makes, apart from those around them.
    fn part(&mut self, expansion: impl FnOnce(&mut Self)) -> Vec<Node> {
        let outer = std::mem::take(&mut self.out.nodes);
        expansion(self);
        std::mem::replace(&mut self.out.nodes, outer)
    }
}

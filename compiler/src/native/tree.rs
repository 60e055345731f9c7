//! The perm IR: a quotation with its words inlined and its control flow made explicit.

use super::perm::Perm;
use froth_runtime::control::Marker;
use froth_runtime::foreign::Signature;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Kind, SlotId, Value};
use std::hash::BuildHasher;
use std::rc::Rc;

/// Unless it says otherwise, a node takes the same operands as the word that it stands for.
#[derive(Clone, Debug)]
pub enum Node {
    Push(Value),
    /// Drops operands that were known at compile time.
    Discard(usize),
    Perm(Perm),
    /// A primitive with a fixed effect on the stacks.
    Word(Primitive, SiteId),
    /// `throw`, in this word.
    Throw(SlotId),
    /// A primitive of the firmware's own that runs no Froth code.
    Foreign(SlotId, Signature),
    /// `( -- value )`
    Load(SlotId),
    /// `set` or `def` of a variable.
    Store(Assignment, Site),
    /// Checks the top of the stack against the contract of a slot.
    Contract(SlotId, Vec<Kind>),
    /// `( flag -- )`, then the first arm unless the flag is zero.
    If([Vec<Node>; 2]),
    While([Vec<Node>; 2], Site),
    Times(Vec<Node>, Site),
    Catch(Vec<Node>, Site),
    /// Calls the native code of a quotation, with its operands in registers.
    Call(Addr, Site),
    /// `ms` or `key`, with events and patches let in meanwhile. A safe point follows.
    Wait(Primitive),
    /// Has the interpreter run one token. In tail position, it takes over for good.
    Interpret(Site),
    /// Lets events and patches in, and goes on with these frames if one switches the code off.
    SafePoint(Frames),
}

#[derive(Clone, Copy, Debug)]
pub struct Assignment {
    pub variable: SlotId,
    pub order: Order,
}

/// How the operands of an assignment lie on the stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    SlotThenValue,
    ValueThenSlot,
    /// `def` takes them so only if the value is not a slot itself.
    OtherThenSlot,
}

/// Names a token by the chain of inlining that led to it. It stays the same from one expansion to
/// the next. A collision only makes the compiler as careful at one site as at the other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SiteId(u64);

impl SiteId {
    pub fn within(self, token: Addr) -> Self {
        Self(rustc_hash::FxBuildHasher.hash_one((self.0, token)))
    }
}

/// A token that calls a slot, and how the interpreter would take over there.
#[derive(Clone, Debug)]
pub struct Site {
    pub id: SiteId,
    pub word: SlotId,
    /// What runs the token. `None` once it has begun, as when `call` has taken its operand.
    pub before: Option<Frames>,
    /// What goes on after it. With no frames, it is in tail position.
    pub after: Frames,
}

/// One frame that the interpreter would have on its control stack.
#[derive(Clone, Copy, Debug)]
pub enum Frame {
    Token(Addr),
    /// With the half of its state that is known at compile time.
    Waiting(Marker, [usize; 2]),
}

/// A control stack that shares its outer frames with others.
#[derive(Clone, Debug, Default)]
pub struct Frames(Option<Rc<(Frame, Frames)>>);

impl Frames {
    pub fn with(&self, frame: Frame) -> Self {
        Self(Some(Rc::new((frame, self.clone()))))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn outermost_first(&self) -> Vec<Frame> {
        let links = std::iter::successors(self.0.as_deref(), |(_, outer)| outer.0.as_deref());
        let mut frames: Vec<_> = links.map(|&(frame, _)| frame).collect();
        frames.reverse();
        frames
    }
}

impl Node {
    pub fn children(&self) -> &[Vec<Node>] {
        match self {
            Self::If(parts) | Self::While(parts, _) => parts,
            Self::Times(body, _) | Self::Catch(body, _) => std::slice::from_ref(body),
            _ => &[],
        }
    }

    fn children_mut(&mut self) -> &mut [Vec<Node>] {
        match self {
            Self::If(parts) | Self::While(parts, _) => parts,
            Self::Times(body, _) | Self::Catch(body, _) => std::slice::from_mut(body),
            _ => &mut [],
        }
    }

    fn as_perm(&self) -> Option<Perm> {
        match self {
            Self::Push(value) => Some(Perm::push(*value)),
            Self::Discard(count) => Some(Perm::discard(*count)),
            Self::Perm(perm) => Some(perm.clone()),
            _ => None,
        }
    }

    fn is_shuffle(&self) -> bool {
        matches!(self, Self::Perm(perm) if perm.shuffles())
    }

    /// Whether it only renames values, and so costs no instruction.
    pub fn is_free(&self) -> bool {
        matches!(
            self,
            Self::Push(_)
                | Self::Discard(_)
                | Self::Perm(_)
                | Self::Word(Primitive::ToAux | Primitive::FromAux | Primitive::CopyAux, _)
        )
    }
}

/// Counts the nodes that pass `test`, at any depth.
pub fn count(nodes: &[Node], test: &impl Fn(&Node) -> bool) -> usize {
    let within = |node: &Node| node.children().iter().map(|part| count(part, test)).sum::<usize>();
    nodes.iter().map(|node| usize::from(test(node)) + within(node)).sum()
}

/// Roughly the number of operations that `nodes` compile to.
pub fn size(nodes: &[Node]) -> usize {
    count(nodes, &|node| !node.is_free())
}

/// The interpreter does about this many in the time that native code takes to call it.
const OPERATIONS_PER_CALL: usize = 12;

/// Whether these always call the interpreter and do little else. The interpreter calls
/// native code far more cheaply than native code calls it.
pub fn is_better_interpreted(parts: &[Vec<Node>]) -> bool {
    let is_slow_there = |node: &Node| match node {
        Node::Word(word, _) => word.signature().needs_device(),
        _ => matches!(node, Node::While(..) | Node::Times(..) | Node::Catch(..) | Node::Wait(_)),
    };
    let calls = parts.iter().flatten().filter(|node| matches!(node, Node::Interpret(_))).count();
    let rest = |test: &dyn Fn(&[Node]) -> usize| parts.iter().map(|part| test(part)).sum::<usize>();
    rest(&size) < calls * OPERATIONS_PER_CALL && rest(&|part| count(part, &is_slow_there)) == 0
}

pub fn count_perms(nodes: &[Node]) -> usize {
    count(nodes, &Node::is_shuffle)
}

/// Makes one perm of each run of perms and literals. Gives how many of the source's perms are left.
pub fn fuse(nodes: &mut Vec<Node>) -> usize {
    let mut left = 0;
    let mut unfused = std::mem::take(nodes).into_iter().peekable();
    while let Some(mut node) = unfused.next() {
        left += node.children_mut().iter_mut().map(fuse).sum::<usize>();
        let Some(mut fused) = node.as_perm() else {
            nodes.push(node);
            continue;
        };
        let mut written = node.is_shuffle();
        while let Some(next) = unfused.peek().and_then(Node::as_perm) {
            written |= unfused.next().is_some_and(|node| node.is_shuffle());
            fused.then(&next);
        }
        left += usize::from(written && fused.shuffles());
        nodes.push(Node::Perm(fused));
    }
    left
}

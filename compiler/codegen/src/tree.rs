//! The perm IR: a quotation with its words inlined and its control flow made explicit.

use super::Loop;
use super::hint::Hint;
use super::perm::Perm;
use super::summary::Instance;
use froth_runtime::control::Marker;
use froth_runtime::foreign::Signature;
use froth_runtime::primitive::{Control, Family, Operand, Primitive};
use froth_runtime::value::{Addr, Class, Kind, SlotId, Tag, Value};
use std::hash::BuildHasher;
use std::rc::Rc;

/// Unless it says otherwise, a node takes the same operands as the word that it stands for.
#[derive(Clone, Debug)]
pub enum Node {
    Push(Value),
    /// Drops operands that were known at compile time.
    Discard(usize),
    Perm(Perm),
    /// A primitive with a fixed effect on the stacks, that runs no other code.
    Word(Primitive, SiteId),
    /// `q@`, with the tags that the elements are known to have.
    Element(Vec<Tag>),
    /// Pushes whether the value on top is data, and not code.
    IsData,
    /// `q.pack`, of this many values.
    Pack(usize),
    /// `throw`, in this word.
    Throw(SlotId),
    /// A primitive of the firmware's own that runs no Froth code.
    Foreign(SlotId, Signature),
    /// `( -- value )`
    Load(SlotId),
    /// Goes on in the interpreter, with these frames, unless the top of the stack has this tag.
    Expect(Tag, Frames),
    /// `set` or `def`.
    Store(Assignment, Site),
    /// Checks the top of the stack against the contract of a slot.
    Contract(SlotId, Vec<Kind>),
    /// `( flag -- )`, then the first arm unless the flag is zero.
    If([Vec<Node>; 2]),
    /// Runs the arm for the value that is on the stack. A further arm is for any other value.
    Switch(Vec<Vec<Node>>, Cases),
    /// `( -- flag )`: whether the code on the stack is such as this word takes, and not in the heap.
    Suits(Primitive),
    While([Vec<Node>; 2], Site),
    Times(Vec<Node>, Site),
    /// Pushes the operand that lay at this depth when the innermost loop began.
    LoopOperand(usize),
    /// Its body begins with the callee on the stack.
    Catch(Vec<Node>, Site),
    /// With the inputs and outputs promised. Its body begins with the callee on the stack.
    Raw(Vec<Node>, [usize; 2], Site),
    /// Calls the native code of a quotation.
    Call(Instance, Site),
    /// `call`, of whatever is on the stack.
    Invoke(Site),
    /// `ms` or `key`, with events and patches let in meanwhile.
    Wait(Primitive, Site),
    Release(Site),
    /// Leaves the site's call, and all that follows, to the interpreter.
    Exit(Site),
    /// Lets events and patches in, and goes on with these frames if one switches the code off.
    SafePoint(Frames),
}

#[derive(Clone, Debug)]
pub struct Cases {
    /// Where the value lies, below the top of the stack.
    pub depth: usize,
    pub values: Rc<[Value]>,
    /// The word that is about to take the value.
    pub word: SlotId,
}

#[derive(Clone, Debug)]
pub struct Assignment {
    /// `None` if it is chosen at run time.
    pub slot: Option<SlotId>,
    pub order: Order,
    pub value: Hint,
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

/// A call, and how the interpreter would take over there.
#[derive(Clone, Debug)]
pub struct Site {
    pub id: SiteId,
    /// The slot that the token names, which errors blame.
    pub word: SlotId,
    /// What is being called: that slot, or what it has been given to call.
    pub callee: Value,
    /// What goes on after it. With no frames, it is in tail position.
    pub after: Frames,
    /// How many values of the auxiliary stack are taken to outlast it, if it works on the stacks.
    pub kept_aux: usize,
}

/// One frame that the interpreter would have on its control stack.
#[derive(Clone, Copy, Debug)]
pub enum Frame {
    Token(Addr),
    /// With the code that it runs, if it is a loop and that is known at compile time.
    Waiting(Marker, Option<Loop>),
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
            Self::Switch(arms, _) => arms,
            Self::Times(body, _) | Self::Catch(body, _) | Self::Raw(body, ..) => {
                std::slice::from_ref(body)
            }
            _ => &[],
        }
    }

    fn children_mut(&mut self) -> &mut [Vec<Node>] {
        match self {
            Self::If(parts) | Self::While(parts, _) => parts,
            Self::Switch(arms, _) => arms,
            Self::Times(body, _) | Self::Catch(body, _) | Self::Raw(body, ..) => {
                std::slice::from_mut(body)
            }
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
                | Self::LoopOperand(_)
                | Self::Discard(_)
                | Self::Perm(_)
                | Self::Word(Primitive::ToAux | Primitive::FromAux | Primitive::CopyAux, _)
        )
    }
}

/// How many of a word's operands, from the top, are code that is compiled along with it.
pub fn code_operands(word: Primitive) -> usize {
    let Family::Control(word) = word.family() else { return 0 };
    match word {
        Control::While => 2,
        Control::Times | Control::Catch => 1,
        Control::Call | Control::Raw | Control::Throw => 0,
    }
}

/// The classes that the code which a word runs may have.
pub fn code_classes(word: Primitive) -> &'static [Class] {
    match word.operands().last() {
        Some(Operand::Code) => &[Class::Quote, Class::Slot, Class::Primitive],
        _ => &[Class::Quote],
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

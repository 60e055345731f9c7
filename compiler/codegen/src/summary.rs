//! What callers know about native code, and what its compilation has learnt.

use super::habits::Habits;
use super::hint::Hint;
use super::ir::FunctionId;
use super::roles::Roles;
use super::tree::SiteId;
use super::{Settings, Traits};
use froth_runtime::value::{Addr, SlotId, Tag};
use frothc_evaluate::program::Program;
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// Everything that the compilation of one quotation reads.
pub struct Context<'a> {
    pub program: &'a Program,
    pub traits: Traits,
    pub settings: Settings,
    pub roles: Roles,
    pub habits: Habits,
    /// The flag of the base layer's first unit.
    pub unit_flags: Addr,
    /// Whether all code that it can call directly says when it stores a reference.
    pub knows_private_heap: bool,
    pub summaries: FxHashMap<Instance, Summary>,
    /// How many instances each quotation has, besides its plain one.
    pub variants: FxHashMap<Addr, usize>,
}

impl<'a> Context<'a> {
    pub fn new(program: &'a Program, traits: Traits, settings: Settings, roles: Roles) -> Self {
        let (habits, unit_flags) = (Habits::of(program), program.objects_end());
        let (summaries, variants) = Default::default();
        let knows_private_heap = traits.machine_registers && habits.releases;
        Self {
            program,
            traits,
            settings,
            roles,
            habits,
            unit_flags,
            knows_private_heap,
            summaries,
            variants,
        }
    }

    /// Whether the fast ways through the runtime's services are written out where they are used.
    pub fn inlines_runtime(&self) -> bool {
        self.traits.machine_registers && self.settings.goal == super::Goal::Speed
    }

    /// Whether code makes small objects without the runtime.
    pub fn allocates(&self) -> bool {
        self.inlines_runtime() && self.traits.direct_memory && !self.program.region_strict
    }

    /// Whether code tells the runtime which references it holds. If not, it may hold any.
    pub fn tracks_references(&self) -> bool {
        self.traits.machine_registers && self.habits.releases
    }
}

/// A quotation as one function compiles it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Instance {
    pub quote: Addr,
    /// What its callers guarantee of the stack, top first.
    pub inputs: Rc<[Input]>,
    /// Whether it works on the stacks, even if it need not.
    pub on_stacks: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Input {
    pub hint: Hint,
    pub shape: Option<Shape>,
}

impl Instance {
    /// The one that anything can call, and the runtime finds from the quotation.
    pub fn plain(quote: Addr) -> Self {
        Self { quote, inputs: Rc::default(), on_stacks: false }
    }

    pub fn is_plain(&self) -> bool {
        self.inputs.is_empty() && !self.on_stacks
    }

    /// The shape that it fixes for the input at this depth.
    pub fn shape(&self, depth: usize) -> Option<Shape> {
        let input = self.inputs.get(depth)?;
        input.shape.or(input.hint.value().map(|value| Shape::Tag(value.tag)))
    }
}

/// How a value is passed in registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    /// As its bits alone.
    Tag(Tag),
    /// As its bits, and then its tag.
    Any,
}

impl Shape {
    pub const NUMBER: Self = Self::Tag(Tag::NUMBER);

    pub fn tag(self) -> Option<Tag> {
        if let Self::Tag(tag) = self { Some(tag) } else { None }
    }

    pub fn or(self, other: Self) -> Self {
        if self == other { self } else { Self::Any }
    }

    pub fn cells(self) -> usize {
        if self == Self::Any { 2 } else { 1 }
    }
}

#[derive(Clone, Debug)]
pub struct Summary {
    pub function: FunctionId,
    pub promise: Promise,
    pub recursion: Recursion,
    /// What inlining it costs: operations in the output, and tokens to visit.
    pub size: usize,
    pub work: usize,
    pub has_loops: bool,
    pub time: Time,
}

/// All that a caller's code relies on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Promise {
    pub convention: Convention,
    /// Whether it may let other code run, or leave for the interpreter. Its caller then has to ask
    /// whether it must leave too.
    pub exits: bool,
    /// What is known of its outputs, bottom first.
    pub results: Vec<Hint>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recursion {
    None,
    /// It is among the instances, calling one another, that are being compiled.
    Open,
    /// It was among such instances.
    Settled,
}

/// How long code may run without reaching a safe point.
#[derive(Clone, Copy, Debug, Default)]
pub struct Time {
    pub operations: usize,
    /// Whether it also waits for a device, or has the runtime work for longer than can be said.
    pub is_open_ended: bool,
    /// Whether it has a loop, in which the interpreter would have let handlers run.
    pub has_loops: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Convention {
    /// Its effect is fixed, and it touches neither stack.
    Registers(Effect),
    /// It works on the stacks, and returns a value to be called in its place, or a number.
    Stacks(Obstacle),
    /// It has no native code.
    Interpreted,
}

impl Convention {
    pub fn effect(&self) -> Option<&Effect> {
        if let Self::Registers(effect) = self { Some(effect) } else { None }
    }

    /// What it takes and leaves in the argument cells, deepest first, if the runtime can call it so.
    pub fn tags(&self) -> Option<(Vec<Tag>, Vec<Tag>)> {
        let Effect { inputs, outputs } = self.effect()?;
        let inputs = inputs.iter().rev().map(|shape| shape.unwrap_or(Shape::NUMBER).tag());
        let outputs = outputs.iter().flatten().map(|shape| shape.tag());
        inputs.collect::<Option<_>>().zip(outputs.collect())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Effect {
    /// Top first. An input that nothing constrains is taken to be a number.
    pub inputs: Vec<Option<Shape>>,
    /// Bottom first, or `None` if it never returns.
    pub outputs: Option<Vec<Shape>>,
}

/// Why a quotation needs the stacks and run-time checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Obstacle {
    /// What this word does to the stacks is not known until it runs.
    Calls(SlotId),
    VaryingDepth,
    TooManyValues,
    AuxiliaryStack,
    /// Its callers do not know what it is.
    Indirect,
}

/// How to compile a call, when the usual way has been found not to work.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Treatment {
    /// Call an instance that takes these shapes, top first.
    Reshape(Vec<Option<Shape>>),
    /// Have the runtime run the primitive, on the stacks.
    Delegate,
}

pub type Treatments = FxHashMap<SiteId, Treatment>;

/// Why an attempt to compile a quotation ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    /// A guess was wrong, and has been corrected.
    Retry,
    /// One call has to be expanded differently.
    Treat(SiteId, Treatment),
}

impl Stop {
    pub fn delegate(site: SiteId) -> Self {
        Self::Treat(site, Treatment::Delegate)
    }
}

//! Turns perm IR into SSA, and infers depths and classes on the way.
//!
//! The builder runs the nodes on stacks of SSA values, so a perm only renames. It starts from the
//! most hopeful guesses: no inputs, all numbers, nothing in memory. When one proves wrong, it
//! corrects the [`Facts`] and stops, and the caller starts it again.

mod allocation;
mod calls;
mod catch;
mod classes;
mod coding;
mod dispatcher;
mod elements;
mod exits;
mod foreign;
mod loops;
mod machine;
mod merge;
mod regions;
mod results;
mod stacks;
mod strings;
mod switch;
mod variables;
mod words;

pub use coding::Coding;
pub use dispatcher::dispatcher;

use super::Loop;
use super::ir::{
    Binary, BlockId, Condition, ENTRY, Edge, End, Function, FunctionId, Op, Operand, Operands,
    Trap, Var,
};
use super::roles::Write;
use super::summary::{Context, Convention, Effect, Instance, Obstacle, Shape, Stop, Treatments};
use super::tree::{Node, SiteId};
use classes::{Item, Tagging};
use exits::Resume;
use froth_runtime::layout::ARGUMENT_CELLS;
use froth_runtime::native::Which;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, SlotId};
use rustc_hash::{FxHashMap, FxHashSet};
use stacks::Scope;
use std::collections::BTreeSet;

/// The first function of every module is the [`dispatcher`].
pub const DISPATCHER: FunctionId = FunctionId::FIRST;

/// What earlier attempts on a quotation have found out. It only ever gets less hopeful.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    /// Top first.
    pub inputs: Vec<Option<Shape>>,
    /// The outputs, counted from the bottom, whose classes depend on the path taken.
    mixed_outputs: BTreeSet<usize>,
    pub obstacle: Option<Obstacle>,
    pub treatments: Treatments,
    /// Whether so many guesses were wrong that it makes no more.
    is_hopeless: bool,
    scopes: FxHashMap<SiteId, stacks::ScopeFacts>,
}

pub struct Built {
    pub function: Function,
    /// The bodies of its `catch`es. `Op::Guarded` holds an index into this list.
    pub guarded: Vec<Function>,
    pub convention: Convention,
    /// Whether it may leave for the interpreter, and the loops in which it may.
    pub exits: bool,
    /// The first word at whose call it may.
    pub first_exit: Option<SlotId>,
    pub loops: BTreeSet<Loop>,
    pub writes: Vec<Write>,
    /// Whether it calls an instance that is still being compiled.
    pub calls_group: bool,
    /// Whether such a call in tail position had to be made as an ordinary call.
    pub grows: bool,
    /// Whether it calls a value that may be any quotation.
    pub is_indirect: bool,
    /// Whether it has a use for an input of another class than the one that it takes.
    pub is_polymorphic: bool,
}

/// What the builder has noticed about the variables of one function.
#[derive(Default)]
struct Remarks {
    nonzero: FxHashSet<Var>,
    /// Tags that are known to be one on some paths and another on others.
    varying: FxHashSet<Var>,
    /// The blocks that begin right after a safe point.
    attended: FxHashSet<BlockId>,
    /// What `mark` gave.
    marks: FxHashSet<Var>,
    /// What `q@` gave: from which table, and from where in it.
    elements: FxHashMap<Var, (Addr, Operand)>,
}

/// One way to get to the current node: the block it is in, and the values it holds in registers.
/// They lie on top of whatever the real stacks hold.
#[derive(Clone, Debug)]
struct Path {
    block: BlockId,
    data: Vec<Item>,
    aux: Vec<Item>,
    /// Whether the real data stack may have changed since the head of the innermost loop.
    unsettled: bool,
}

type Attempt<T = ()> = Result<T, Stop>;

struct Builder<'a> {
    cx: &'a Context<'a>,
    facts: &'a mut Facts,
    instance: &'a Instance,
    function: Function,
    remarks: Remarks,
    /// Where a tail call of this instance jumps.
    start: BlockId,
    outputs: Option<Vec<Shape>>,
    /// The loops and `catch`es around the current node, outermost first.
    scopes: Vec<Scope>,
    /// How many of them are outside the function, when it is the body of a `catch`.
    guard_depth: usize,
    /// The operations built more than once since paths of different depths parted.
    duplicated: usize,
    /// How many runs of nodes are being built, one inside another.
    nesting: usize,
    guarded: Vec<Function>,
    exits: bool,
    first_exit: Option<SlotId>,
    loops: BTreeSet<Loop>,
    writes: Vec<Write>,
    calls_group: bool,
    grows: bool,
    is_indirect: bool,
    is_polymorphic: bool,
}

pub fn build(
    cx: &Context,
    instance: &Instance,
    nodes: &[Node],
    facts: &mut Facts,
) -> Attempt<Built> {
    let cells =
        |facts: &Facts| facts.inputs.iter().map(|it| it.map_or(1, Shape::cells)).sum::<usize>();
    if cells(facts) > ARGUMENT_CELLS {
        facts.obstacle.get_or_insert(Obstacle::TooManyValues);
    }
    let mut function = Function::new(cx.program.layout.width);
    let start = function.new_block();
    let (count, cells) =
        if facts.obstacle.is_some() { (0, 0) } else { (facts.inputs.len(), cells(facts)) };
    let args = (0..cells).map(|_| function.add_param(ENTRY).into()).collect();
    function.blocks[ENTRY].end = End::Jump(Edge { to: start, args });
    let input = |depth: usize| {
        let bits = function.add_param(start).into();
        let tag = match facts.inputs[depth] {
            Some(Shape::Any) => Tagging::Dynamic(function.add_param(start)),
            _ => Tagging::Input(depth),
        };
        let known = instance.inputs.get(depth).and_then(|input| input.hint.value());
        known.map_or(Item { bits, tag }, Item::of)
    };
    let path = Path { data: (0..count).rev().map(input).collect(), ..Path::empty(start) };

    let mut builder = Builder {
        cx,
        facts,
        instance,
        function,
        remarks: Remarks::default(),
        start,
        outputs: None,
        scopes: Vec::new(),
        guard_depth: 0,
        duplicated: 0,
        nesting: 0,
        guarded: Vec::new(),
        exits: false,
        first_exit: None,
        loops: BTreeSet::new(),
        writes: Vec::new(),
        calls_group: false,
        grows: false,
        is_indirect: false,
        is_polymorphic: false,
    };
    for path in builder.sequence(nodes, vec![path])? {
        builder.finish(path)?;
    }
    let Builder {
        function,
        guarded,
        outputs,
        exits,
        first_exit,
        loops,
        writes,
        calls_group,
        grows,
        is_indirect,
        is_polymorphic,
        ..
    } = builder;
    let convention = match facts.obstacle {
        Some(obstacle) => Convention::Stacks(obstacle),
        None => Convention::Registers(Effect { inputs: facts.inputs.clone(), outputs }),
    };
    Ok(Built {
        function,
        guarded,
        convention,
        exits,
        first_exit,
        loops,
        writes,
        calls_group,
        grows,
        is_indirect,
        is_polymorphic,
    })
}

impl Builder<'_> {
    /// Builds `nodes`, and gives the paths that reach their end. Paths stay apart for as long as
    /// that costs nothing, so that a branch on a flag which each of them knows is a plain jump.
    fn sequence(&mut self, nodes: &[Node], mut paths: Vec<Path>) -> Attempt<Vec<Path>> {
        self.nesting += 1;
        for node in nodes {
            if paths.is_empty() {
                break;
            }
            paths = self.converge(paths, node)?;
            if let Node::If(arms) = node {
                paths = self.branch(arms, paths)?;
                continue;
            }
            for path in std::mem::take(&mut paths) {
                self.node(node, path, &mut paths)?;
            }
        }
        self.nesting -= 1;
        Ok(paths)
    }

    fn node(&mut self, node: &Node, mut path: Path, onward: &mut Vec<Path>) -> Attempt {
        match node {
            Node::Push(value) => path.data.push(Item::of(*value)),
            Node::Discard(count) => drop(self.pop(&mut path, *count, Primitive::Call.slot())?),
            Node::Perm(perm) => self.permute(&mut path, perm)?,
            Node::Word(word, site) => self.word(&mut path, *word, *site)?,
            Node::Throw(within) => self.throw(&mut path, *within)?,
            Node::Foreign(word, signature) => self.foreign(&mut path, *word, *signature)?,
            Node::Load(slot) => self.load_variable(&mut path, *slot),
            Node::IsData => self.test_for_data(&mut path),
            Node::Pack(count) => self.pack(&mut path, *count)?,
            Node::Element(tags) => self.token_at(&mut path, tags)?,
            Node::Expect(tag, frames) => self.expect(&mut path, *tag, frames),
            Node::Store(assignment, site) => self.assign(&mut path, assignment, site)?,
            Node::Contract(slot, kinds) => self.check_contract(&mut path, *slot, kinds)?,
            Node::Wait(word, site) => self.wait(&mut path, *word, site)?,
            Node::Release(site) => self.release(&mut path, site)?,
            Node::SafePoint(frames) => self.safe_point(&mut path, Resume::with(frames)),
            Node::Exit(site) => self.exit(&mut path, Resume::at(site)),
            Node::Invoke(site) => self.invoke(&mut path, site)?,
            Node::Call(instance, site) => self.call(&mut path, instance, site)?,
            Node::LoopOperand(depth) => self.loop_operand(&mut path, *depth),
            Node::Suits(word) => return self.suits(path, *word, onward),
            Node::Switch(arms, cases) => return self.switch(path, arms, cases, onward),
            Node::Raw(body, effect, site) => return self.raw(path, body, *effect, site, onward),
            Node::If(arms) => return self.branch(arms, vec![path]).map(|ends| onward.extend(ends)),
            Node::While(parts, site) => return self.while_loop(path, parts, site, onward),
            Node::Times(body, site) => return self.times_loop(path, body, site, onward),
            Node::Catch(body, site) => return self.catch(path, body, site, onward),
        }
        onward.extend(path.alive());
        Ok(())
    }

    fn branch(&mut self, [yes, no]: &[Vec<Node>; 2], paths: Vec<Path>) -> Attempt<Vec<Path>> {
        let [to_yes, to_no] = self.split_on_flag(paths, Primitive::Choose)?;
        let mut ends = self.sequence(yes, to_yes)?;
        ends.extend(self.sequence(no, to_no)?);
        Ok(ends)
    }

    /// Pops a flag, and sorts the paths into those where it is true and those where it is false.
    fn split_on_flag(&mut self, paths: Vec<Path>, word: Primitive) -> Attempt<[Vec<Path>; 2]> {
        let [mut yes, mut no] = [Vec::new(), Vec::new()];
        for mut path in paths {
            let flag = self.pop(&mut path, 1, word.slot())?[0];
            self.require_class(&mut path, flag, Class::Number, word.slot())?;
            yes.extend(self.fork(&mut path, Condition::NotEqual, flag.bits, Operand::ZERO));
            no.extend(path.alive());
        }
        Ok([yes, no])
    }

    /// Splits off the path on which the condition holds. `path` goes on as the other.
    fn fork(&mut self, path: &mut Path, when: Condition, a: Operand, b: Operand) -> Option<Path> {
        let block = self.fork_block(path, when, a, b)?;
        Some(Path { block, ..path.clone() })
    }

    /// The same for a condition that seldom holds.
    fn fork_cold(
        &mut self,
        path: &mut Path,
        when: Condition,
        a: Operand,
        b: Operand,
    ) -> Option<Path> {
        let forked = self.fork(path, when, a, b)?;
        if !path.is_dead() {
            self.mark_cold(&forked);
        }
        Some(forked)
    }

    fn mark_cold(&mut self, path: &Path) {
        if !path.is_dead() {
            self.function.blocks[path.block].cold = true;
        }
    }

    /// Whether the condition holds, if what is known of the operands settles that.
    fn decide(&self, when: Condition, a: Operand, b: Operand) -> Option<bool> {
        let is_settled = when.is_equality() && b == Operand::ZERO && self.remarks.is_nonzero(a);
        if is_settled {
            Some(when == Condition::NotEqual)
        } else {
            when.decide(self.function.width, a, b)
        }
    }

    fn fork_block(
        &mut self,
        path: &mut Path,
        when: Condition,
        a: Operand,
        b: Operand,
    ) -> Option<BlockId> {
        match self.decide(when, a, b) {
            _ if path.block == DEAD => None,
            Some(holds) => holds.then(|| std::mem::replace(&mut path.block, DEAD)),
            None => {
                let arms = [self.function.new_block(), self.function.new_block()];
                let cold = self.function.blocks[path.block].cold;
                arms.iter().for_each(|&arm| self.function.blocks[arm].cold = cold);
                self.end(path, End::Branch(when, [a, b], arms.map(Edge::to)));
                path.block = arms[1];
                Some(arms[0])
            }
        }
    }

    fn trap_if(&mut self, path: &mut Path, when: Condition, a: Operand, b: Operand, trap: Trap) {
        if let Some(block) = self.fork_block(path, when, a, b) {
            self.trap(&mut Path::empty(block), trap);
        }
    }

    fn end(&mut self, path: &mut Path, end: End) {
        if path.block != DEAD {
            self.function.blocks[std::mem::replace(&mut path.block, DEAD)].end = end;
        }
    }

    /// Lets `path` go on from wherever it or `detour` gets to. They hold the same values.
    fn rejoin(&mut self, path: &mut Path, detour: Option<Path>) {
        let Some(mut detour) = detour.and_then(Path::alive) else { return };
        let onward = self.join([path.block, detour.block]);
        self.end(&mut detour, End::Jump(Edge::to(onward)));
        self.end(path, End::Jump(Edge::to(onward)));
        path.block = onward;
    }

    /// A new block for ways to meet in, which is as cold as all of them.
    fn join(&mut self, ways: impl IntoIterator<Item = BlockId>) -> BlockId {
        let block = self.function.new_block();
        let is_cold = |way| way == DEAD || self.function.blocks[way].cold;
        self.function.blocks[block].cold = ways.into_iter().all(is_cold);
        block
    }

    fn binary(&mut self, path: &Path, op: Binary, a: Operand, b: Operand) -> Operand {
        self.compute(path, Op::Binary(op), &[a, b])
    }

    fn select(
        &mut self,
        path: &Path,
        when: Condition,
        args @ [a, b, yes, no]: [Operand; 4],
    ) -> Operand {
        match self.decide(when, a, b) {
            Some(holds) => {
                if holds {
                    yes
                } else {
                    no
                }
            }
            None => self.compute(path, Op::Select(when), &args),
        }
    }

    fn compute(&mut self, path: &Path, op: Op, args: &[Operand]) -> Operand {
        op.fold(self.function.width, args).unwrap_or_else(|| self.emit(path, op, args, 1)[0])
    }

    /// Appends an instruction. After a certain throw there is no block to put it in.
    fn emit(&mut self, path: &Path, op: Op, args: &[Operand], results: usize) -> Operands {
        if path.block == DEAD {
            return Operands::from_elem(Operand::ZERO, results);
        }
        self.function.append(path.block, op, args, results).iter().map(|&var| var.into()).collect()
    }

    fn use_stacks(&mut self, obstacle: Obstacle) -> Stop {
        self.facts.obstacle = Some(obstacle);
        Stop::Retry
    }
}

/// The block of a path that has thrown or left. Nothing else can be in the entry block.
const DEAD: BlockId = ENTRY;

impl Path {
    fn empty(block: BlockId) -> Self {
        Self { block, data: Vec::new(), aux: Vec::new(), unsettled: false }
    }

    fn is_dead(&self) -> bool {
        self.block == DEAD
    }

    fn alive(self) -> Option<Self> {
        (!self.is_dead()).then_some(self)
    }

    fn stack_mut(&mut self, which: Which) -> &mut Vec<Item> {
        match which {
            Which::Data => &mut self.data,
            Which::Aux => &mut self.aux,
        }
    }

    fn shape(&self) -> [usize; 2] {
        [self.data.len(), self.aux.len()]
    }

    fn items(&self) -> impl Iterator<Item = Item> {
        self.data.iter().chain(&self.aux).copied()
    }

    fn items_mut(&mut self) -> impl Iterator<Item = &mut Item> {
        self.data.iter_mut().chain(&mut self.aux)
    }
}

impl Remarks {
    fn is_nonzero(&self, operand: Operand) -> bool {
        operand.var().map_or(operand != Operand::ZERO, |var| self.nonzero.contains(&var))
    }

    /// Notes that `copy` has the value of `original`.
    fn copy(&mut self, original: Operand, copy: Operand) {
        if self.is_nonzero(original) {
            self.nonzero.extend(copy.var());
        }
    }
}

impl Facts {
    pub fn of(instance: &Instance) -> Self {
        Self { obstacle: instance.on_stacks.then_some(Obstacle::Indirect), ..Self::default() }
    }

    /// What still holds when the instances that it calls have changed.
    pub fn of_its_effect(&self) -> Self {
        let Self { inputs, mixed_outputs, obstacle, .. } = self.clone();
        Self { inputs, mixed_outputs, obstacle, ..Self::default() }
    }

    /// Gives up registers between statements, which leaves little to guess.
    pub fn give_up_hope(&mut self) {
        self.is_hopeless = true;
        self.obstacle.get_or_insert(Obstacle::TooManyValues);
    }
}

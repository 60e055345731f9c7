//! Turns perm IR into SSA, and infers depths and classes on the way.
//!
//! The builder runs the nodes on stacks of SSA values, so a perm only renames. It starts from the
//! most hopeful guesses: no inputs, all numbers, nothing in memory. When one proves wrong, it
//! corrects the [`Facts`] and stops, and the caller starts it again.

mod calls;
mod catch;
mod classes;
mod foreign;
mod loops;
mod merge;
mod stacks;
mod variables;
mod words;

use super::ir::{BlockId, Condition, ENTRY, Edge, End, Function, Op, Operand, Operands, Trap};
use super::roles::Role;
use super::summary::{Context, Convention, Effect, Obstacle, Stop, Treatments};
use super::tree::{Node, SiteId};
use classes::{Item, Tagging};
use froth_runtime::layout::ARGUMENT_CELLS;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::{Addr, Class, SlotId, Tag};
use rustc_hash::FxHashMap;
use stacks::Scope;

/// What earlier attempts on a quotation have found out. It only ever gets less hopeful.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    /// Top first.
    pub inputs: Vec<Option<Tag>>,
    pub obstacle: Option<Obstacle>,
    pub treatments: Treatments,
    /// Variables that it gives values of another class.
    pub corrections: Vec<(SlotId, Role)>,
    scopes: FxHashMap<SiteId, stacks::ScopeFacts>,
}

pub struct Built {
    pub function: Function,
    /// The bodies of its `catch`es. `Op::Guarded` holds an index into this list.
    pub guarded: Vec<Function>,
    pub convention: Convention,
    /// Whether a recursive call in tail position had to be made as an ordinary call.
    pub grows: bool,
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
    quote: Addr,
    function: Function,
    /// Where a tail call of this quotation jumps.
    start: BlockId,
    outputs: Option<Vec<Tag>>,
    /// The loops and `catch`es around the current node, outermost first.
    scopes: Vec<Scope>,
    /// The operations built more than once, for paths of different depths.
    duplicated: usize,
    guarded: Vec<Function>,
    grows: bool,
}

pub fn build(cx: &Context, quote: Addr, nodes: &[Node], facts: &mut Facts) -> Attempt<Built> {
    let mut function = Function::new(cx.program.layout.width);
    let start = function.new_block();
    let count = if facts.obstacle.is_some() { 0 } else { facts.inputs.len() };
    let args = (0..count).map(|_| function.add_param(ENTRY).into()).collect();
    function.blocks[ENTRY].end = End::Jump(Edge { to: start, args });
    let input = |depth| Item { bits: function.add_param(start).into(), tag: Tagging::Input(depth) };
    let path = Path { data: (0..count).rev().map(input).collect(), ..Path::empty(start) };

    let mut builder = Builder {
        cx,
        facts,
        quote,
        function,
        start,
        outputs: None,
        scopes: Vec::new(),
        duplicated: 0,
        guarded: Vec::new(),
        grows: false,
    };
    for path in builder.sequence(nodes, vec![path])? {
        builder.finish(path)?;
    }
    let Builder { function, guarded, outputs, grows, .. } = builder;
    let convention = match facts.obstacle {
        Some(obstacle) => Convention::Stacks(obstacle),
        None => Convention::Registers(Effect { inputs: facts.inputs.clone(), outputs }),
    };
    Ok(Built { function, guarded, convention, grows })
}

impl Builder<'_> {
    /// Builds `nodes`, and gives the paths that reach their end. Paths stay apart for as long as
    /// that costs nothing, so that a branch on a flag which each of them knows is a plain jump.
    fn sequence(&mut self, nodes: &[Node], mut paths: Vec<Path>) -> Attempt<Vec<Path>> {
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
            Node::Store(assignment, site) => self.store_variable(&mut path, *assignment, site)?,
            Node::Contract(slot, kinds) => self.check_contract(&mut path, *slot, kinds)?,
            Node::Wait(word) => self.wait(&mut path, *word)?,
            Node::SafePoint(frames) => self.safe_point(&mut path, frames)?,
            Node::Interpret(site) => self.interpret(&mut path, site)?,
            Node::Call(quote, site) => self.call(&mut path, *quote, site)?,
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

    fn fork_block(
        &mut self,
        path: &mut Path,
        when: Condition,
        a: Operand,
        b: Operand,
    ) -> Option<BlockId> {
        match when.decide(self.function.width, a, b) {
            _ if path.block == DEAD => None,
            Some(holds) => holds.then(|| std::mem::replace(&mut path.block, DEAD)),
            None => {
                let arms = [self.function.new_block(), self.function.new_block()];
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
        let onward = self.function.new_block();
        self.end(&mut detour, End::Jump(Edge::to(onward)));
        self.end(path, End::Jump(Edge::to(onward)));
        path.block = onward;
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

    fn finish(&mut self, mut path: Path) -> Attempt {
        if self.facts.obstacle.is_some() {
            self.flush(&mut path);
        } else if !path.aux.is_empty() {
            return Err(self.use_stacks(Obstacle::AuxiliaryStack));
        } else {
            let tags: Option<_> = path.data.iter().map(|item| self.tag_of(item.tag)).collect();
            let tags = tags.ok_or_else(|| self.use_stacks(Obstacle::VaryingClass))?;
            self.returns(tags)?;
        }
        let results = path.data.iter().map(|item| item.bits).collect();
        self.end(&mut path, End::Return(results));
        Ok(())
    }

    /// Notes one way in which a function with registers for results returns.
    fn returns(&mut self, tags: Vec<Tag>) -> Attempt {
        let obstacle = match self.outputs.get_or_insert_with(|| tags.clone()) {
            _ if tags.len() > ARGUMENT_CELLS => Obstacle::TooManyValues,
            outputs if outputs.len() != tags.len() => Obstacle::VaryingDepth,
            outputs if *outputs != tags => Obstacle::VaryingClass,
            _ => return Ok(()),
        };
        Err(self.use_stacks(obstacle))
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

    fn alive(self) -> Option<Self> {
        (self.block != DEAD).then_some(self)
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

impl Facts {
    pub fn starting_from(inputs: Vec<Option<Tag>>, obstacle: Option<Obstacle>) -> Self {
        Self { inputs, obstacle, ..Self::default() }
    }
}

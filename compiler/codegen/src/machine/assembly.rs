//! From blocks to bytes: literal pools, branch relaxation and encoding.
//!
//! Pools are placed first, as if every branch took its longest form, so that no later growth can
//! put a literal out of reach. Then branches grow until all reach. They never shrink, so that ends.

use super::islands::{Stretched, add_islands};
use super::layout::{Chunks, Flow, lay_out};
use super::{Code, Declined, Job, Patch};
use crate::ir::{BlockId, Link};
use cranelift_entity::SecondaryMap;
use std::fmt::Display;
use std::hash::Hash;

const LITERAL_BYTES: usize = 4;
const SHORTEST_BRANCH: usize = 2;

/// Gives a jump, or with a test a branch, to so many bytes from its own start: the shortest form
/// that reaches, and takes at least the last number of bytes.
type Branching<'a, I> =
    &'a dyn Fn(Option<<I as Instruction>::Test>, isize, usize) -> Option<Vec<I>>;

/// A machine instruction with real registers.
pub trait Instruction: Clone + Eq + Hash + Display {
    /// The condition of a branch.
    type Test: Copy;
    /// How far ahead of an instruction its literal may lie.
    const LITERAL_REACH: usize = 0;
    /// The most bytes that a jump or a branch takes.
    const LONGEST_BRANCH: usize;

    fn negate(test: Self::Test) -> Self::Test;

    fn size(&self) -> usize;

    /// Improves the chunks that are to be placed, once their flow is settled.
    fn polish(_chunks: &mut Chunks<Self>, _order: &[BlockId]) {}

    /// The cell that it loads from a pool.
    fn literal(&self) -> Option<Literal> {
        None
    }

    /// Appends its bytes. `literal` is the offset of its literal, if it has one.
    fn encode(&self, literal: usize, code: &mut Code);

    /// How a pool's cell gets the value of `link`.
    fn literal_patch(_link: Link) -> Patch {
        |bytes, _, value| bytes[..LITERAL_BYTES].copy_from_slice(&(value as u32).to_le_bytes())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Literal {
    Cell(usize),
    Linked(Link),
}

enum Item<I: Instruction> {
    Label(BlockId),
    Inst(I),
    Branch {
        test: Option<I::Test>,
        from: BlockId,
        to: BlockId,
        size: usize,
    },
    /// Holds the literals of the instructions since the pool before it.
    Pool(Vec<Literal>),
}

pub fn assemble<I: Instruction>(
    mut chunks: Chunks<I>,
    job: Job,
    branch: Branching<I>,
) -> Result<Code, Declined> {
    let order = lay_out(&mut chunks, job.goal);
    I::polish(&mut chunks, &order);
    let mut items = relax(linearise(&mut chunks, &order), branch)?;
    let (offsets, labels) = measure(&items);
    let is_single =
        |test, distance| branch(Some(test), distance, 0).is_some_and(|it| it.len() == 1);
    let stretched = items.iter().zip(offsets).filter_map(|(item, offset)| match *item {
        Item::Branch { test: Some(test), from, to, .. } => {
            let distance = labels[to].wrapping_sub(offset) as isize;
            (!is_single(test, distance)).then_some(Stretched { from, offset, to })
        }
        _ => None,
    });
    let stretched: Vec<_> = stretched.collect();
    if let Some(order) = add_islands(&mut chunks, &order, &labels, &stretched, is_single) {
        items = relax(linearise(&mut chunks, &order), branch).unwrap_or(items);
    }
    encode(&items, job, branch).ok_or(Declined::FarBranch)
}

fn relax<I: Instruction>(
    mut items: Vec<Item<I>>,
    branch: Branching<I>,
) -> Result<Vec<Item<I>>, Declined> {
    loop {
        let (offsets, labels) = measure(&items);
        let mut grew = false;
        for (item, &offset) in items.iter_mut().zip(&offsets) {
            if let Item::Branch { test, to, size, .. } = item {
                let form = branch(*test, labels[*to].wrapping_sub(offset) as isize, *size);
                let needed = form.ok_or(Declined::FarBranch)?.iter().map(I::size).sum();
                grew |= std::mem::replace(size, needed) != needed;
            }
        }
        if !grew {
            return Ok(items);
        }
    }
}

#[derive(Default)]
struct Pending {
    literals: Vec<Literal>,
    /// The most bytes that can lie between the first of their users and here.
    distance: usize,
}

fn linearise<I: Instruction>(chunks: &mut Chunks<I>, order: &[BlockId]) -> Vec<Item<I>> {
    let (mut items, mut pending) = (Vec::new(), Pending::default());
    let used = |pending: &Pending| {
        pending.distance + (pending.literals.len() + 2) * LITERAL_BYTES + 4 * I::LONGEST_BRANCH
    };
    for (position, &id) in order.iter().enumerate() {
        items.push(Item::Label(id));
        let jump = |test, to| Item::Branch { test, from: id, to, size: SHORTEST_BRANCH };
        let next = order.get(position + 1).copied();
        let ending = match chunks[id].flow {
            Flow::Jump(to) => vec![(None, to)],
            Flow::Branch(test, [yes, no], likely)
                if Some(yes) == next || Some(no) != next && likely < 0.5 =>
            {
                vec![(Some(I::negate(test)), no), (None, yes)]
            }
            Flow::Branch(test, [yes, no], _) => vec![(Some(test), yes), (None, no)],
            Flow::Leave => Vec::new(),
        };
        let falls_through = ending.last().is_some_and(|&(_, to)| Some(to) == next);
        let ending = ending[..ending.len() - usize::from(falls_through)]
            .iter()
            .map(|&(test, to)| jump(test, to));
        for item in chunks[id].insts.clone().into_iter().map(Item::Inst).chain(ending) {
            if !pending.literals.is_empty() && used(&pending) > I::LITERAL_REACH {
                let past = chunks.push(super::Chunk::leaving(Vec::new()));
                items.extend([
                    jump(None, past),
                    Item::Pool(std::mem::take(&mut pending).literals),
                    Item::Label(past),
                ]);
            }
            let (literal, size) = match &item {
                Item::Inst(inst) => (inst.literal(), inst.size()),
                _ => (None, I::LONGEST_BRANCH),
            };
            pending.literals.extend(literal.filter(|literal| !pending.literals.contains(literal)));
            pending.distance += if pending.literals.is_empty() { 0 } else { size };
            items.push(item);
        }
        let is_good_place =
            !falls_through && (next.is_none() || 4 * used(&pending) > 3 * I::LITERAL_REACH);
        if is_good_place && !pending.literals.is_empty() {
            items.push(Item::Pool(std::mem::take(&mut pending).literals));
        }
    }
    items
}

/// The offset of each item, and of each label.
fn measure<I: Instruction>(items: &[Item<I>]) -> (Vec<usize>, SecondaryMap<BlockId, usize>) {
    let (mut offsets, mut labels, mut end) = (Vec::new(), SecondaryMap::new(), 0usize);
    for item in items {
        if let Item::Pool(_) = item {
            end = end.next_multiple_of(LITERAL_BYTES);
        }
        offsets.push(end);
        match item {
            Item::Label(id) => labels[*id] = end,
            Item::Inst(inst) => end += inst.size(),
            Item::Branch { size, .. } => end += size,
            Item::Pool(literals) => end += literals.len() * LITERAL_BYTES,
        }
    }
    (offsets, labels)
}

fn encode<I: Instruction>(items: &[Item<I>], job: Job, branch: Branching<I>) -> Option<Code> {
    let (offsets, labels) = measure(items);
    let mut pools = items.iter().zip(&offsets).filter_map(|(item, &offset)| match item {
        Item::Pool(literals) => Some((literals, offset)),
        _ => None,
    });
    let mut pool = pools.next();
    let mut code =
        Code { alignment: if pool.is_some() { LITERAL_BYTES } else { 2 }, ..Code::default() };
    let list = |code: &mut Code, text: &dyn Fn() -> String| {
        code.listing.extend(job.list.then(|| (code.bytes.len(), text())))
    };
    for (item, &offset) in items.iter().zip(&offsets) {
        match item {
            Item::Label(_) => {}
            Item::Inst(inst) => {
                let place = |literal| {
                    pool.and_then(|(all, at)| {
                        Some(at + LITERAL_BYTES * all.iter().position(|&other| other == literal)?)
                    })
                };
                list(&mut code, &|| inst.to_string());
                inst.encode(inst.literal().map_or(Some(0), place)?, &mut code);
            }
            Item::Branch { test, to, size, .. } => {
                for inst in branch(*test, labels[*to].wrapping_sub(offset) as isize, *size)? {
                    list(&mut code, &|| format!("{:<24}; to {:x}", inst.to_string(), labels[*to]));
                    inst.encode(0, &mut code);
                }
            }
            Item::Pool(literals) => {
                code.pools.push(code.bytes.len()..offset + literals.len() * LITERAL_BYTES);
                code.bytes.resize(offset, 0);
                for &literal in literals {
                    let bits = match literal {
                        Literal::Cell(bits) => bits as u32,
                        Literal::Linked(link) => {
                            code.refer_to(link, I::literal_patch(link));
                            0
                        }
                    };
                    list(&mut code, &|| format!(".word {bits:#x}"));
                    code.bytes.extend(bits.to_le_bytes());
                }
                pool = pools.next();
            }
        }
    }
    Some(code)
}

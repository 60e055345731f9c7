//! Fills and copies bytes a cell at a time.
//!
//! A loop of whole cells goes before the loop of bytes. That one takes over for what is left, or
//! when a safe point is wanted, and always takes the last turn, so it alone is left by later code.

use super::evolution::{Count, Evolution, Evolutions};
use super::linear::Linear;
use super::nest::{self, Shape};
use crate::ir::{Binary, BlockId, Condition, Edge, End, Function, Op, Operand, Place, Region};
use froth_runtime::board::Access;
use froth_runtime::value::Width;

const CELL: isize = Width::Bits32.bytes() as isize;
const CELLS_A_TURN: isize = 4;
const BYTES_A_TURN: isize = CELL * CELLS_A_TURN;
/// Enough for one turn of cells, wherever the first byte lies.
const FEWEST_REPEATS: usize = (BYTES_A_TURN + CELL) as usize;

/// The first byte that a loop reads or writes.
struct Start {
    region: Region,
    address: Linear,
}

enum Source {
    Byte(Linear),
    Memory(Start),
}

struct Transfer {
    from: Source,
    to: Start,
    /// Up or down, by one.
    step: isize,
    polls: bool,
    /// Those of all the header's parameters.
    params: Vec<Evolution>,
}

pub fn transfer_cells(
    function: &mut Function,
    shape: &Shape,
    evolutions: &Evolutions,
    count: &Count,
) -> Option<()> {
    let transfer = recognise(function, shape, evolutions, count)?;
    let (width, before) = (function.width, shape.preheader);
    let skew = match &transfer.from {
        Source::Memory(from) => &from.address - &transfer.to.address,
        Source::Byte(_) => Linear::number(width, 0),
    };
    if skew.constant().is_some_and(|skew| skew % CELL != 0) {
        return None;
    }
    let entry = function.edge((before, 0)).clone();
    let repeats = count.repeats.emit(function, before);
    let skew = skew.emit(function, before);
    let stray = binary(function, before, Binary::And, skew, CELL - 1);
    let guards = [
        (Condition::AboveOrEqual, [repeats, Operand::Const(FEWEST_REPEATS)]),
        (Condition::Equal, [stray, Operand::ZERO]),
    ];
    let start = guards.into_iter().fold(before, |block, (condition, operands)| {
        let next = function.new_block();
        function.blocks[block].end =
            End::Branch(condition, operands, [Edge::to(next), entry.clone()]);
        next
    });

    let resume = function.new_block();
    let done = function.add_param(resume).into();
    transfer.emit(function, start, count, resume);
    let done =
        function.compute(resume, Op::Select(Condition::Below), &[done, repeats, done, repeats]);
    let done = Linear::of(width, done);
    let resumed = |it: &Evolution| it.after(&done, function, resume).emit(function, resume);
    let args = transfer.params.iter().map(resumed).collect();
    function.blocks[resume].end = End::Jump(Edge { to: shape.header, args });
    Some(())
}

fn binary(function: &mut Function, block: BlockId, op: Binary, a: Operand, b: isize) -> Operand {
    function.compute(block, Op::Binary(op), &[a, Operand::Const(function.width.wrap(b as usize))])
}

fn recognise(
    function: &Function,
    shape: &Shape,
    evolutions: &Evolutions,
    count: &Count,
) -> Option<Transfer> {
    let mut branches = shape.hot(function).filter(|(_, block)| block.end.edges().len() > 1);
    let is_straight = branches.all(|(id, block)| id == count.latch || nest::polls(block));
    if function.width != Width::Bits32 || !is_straight || count.most < FEWEST_REPEATS as u64 {
        return None;
    }
    let effects = shape.hot_insts(function).filter(|it| !it.op.is_pure() && it.op != Op::Poll);
    let (load, store) = match effects.collect::<Vec<_>>()[..] {
        [store] => (None, store),
        [load, store] if load.results.first().copied() == store.args.first()?.var() => {
            (Some(load), store)
        }
        _ => return None,
    };
    let Op::Store(place @ Place { region: Region::Elements, .. }) = store.op else { return None };
    let step = evolutions.of(store.args[1])?.step.constant().filter(|step| step.abs() == 1)?;
    let start = |place: Place, address: Operand| {
        let Evolution { first, step: own, .. } = evolutions.of(address)?;
        let fits = place.access == Access::Byte && own.constant() == Some(step);
        fits.then(|| Start { region: place.region, address: &first + place.offset as isize })
    };
    let from = match load.map(|load| (load.op, load)) {
        None => Source::Byte(evolutions.fixed(store.args[0])?),
        Some((Op::Load(at @ Place { region: Region::Elements | Region::Fixed, .. }), load)) => {
            Source::Memory(start(at, load.args[0])?)
        }
        Some(_) => return None,
    };
    let params = function.blocks[shape.header].params.iter();
    Some(Transfer {
        from,
        to: start(place, store.args[1])?,
        step,
        polls: shape.hot(function).any(|(_, block)| nest::polls(block)),
        params: params.map(|&param| evolutions.of(param.into())).collect::<Option<_>>()?,
    })
}

impl Transfer {
    /// Goes from `start` to `resume`, which is told how many bytes are done.
    fn emit(&self, function: &mut Function, start: BlockId, count: &Count, resume: BlockId) {
        let width = function.width;
        let filling = match &self.from {
            Source::Byte(byte) => {
                let byte = byte.emit(function, start);
                let byte = binary(function, start, Binary::And, byte, 0xFF);
                binary(function, start, Binary::Multiply, byte, 0x0101_0101)
            }
            Source::Memory(_) => Operand::ZERO,
        };
        // The bytes before the first whole cell. To do some of them twice does no harm.
        let edge = &(&self.to.address + isize::from(self.step < 0)) * -self.step;
        let edge = edge.emit(function, start);
        let ragged = binary(function, start, Binary::And, edge, CELL - 1);
        for byte in (0..CELL - 1).filter(|_| ragged != Operand::ZERO) {
            let distance = Linear::number(width, byte * self.step);
            self.transfer(function, start, Access::Byte, &distance, filling);
        }
        let bytes = (&(&count.repeats + 1) - &Linear::of(width, ragged)).emit(function, start);
        let shift = BYTES_A_TURN.ilog2() as isize;
        let turns = binary(function, start, Binary::ShiftRight, bytes, shift);

        let [header, latch, attending] = [(); 3].map(|()| function.new_block());
        function.blocks[start].end =
            End::Jump(Edge { to: header, args: [ragged, turns][..].into() });
        let [done, left] = [(); 2].map(|()| Operand::from(function.add_param(header)));
        for cell in 0..CELLS_A_TURN {
            let lowest = &(&Linear::of(width, done) + cell * CELL) * self.step;
            let distance = &lowest + if self.step < 0 { 1 - CELL } else { 0 };
            self.transfer(function, header, Access::Cell, &distance, filling);
        }
        let done = binary(function, header, Binary::Add, done, BYTES_A_TURN);
        let leaving = Edge { to: resume, args: [done][..].into() };
        let wanted =
            if self.polls { function.compute(header, Op::Poll, &[]) } else { Operand::ZERO };
        function.blocks[header].end = End::Branch(
            Condition::NotEqual,
            [wanted, Operand::ZERO],
            [attending, latch].map(Edge::to),
        );
        function.blocks[attending].cold = true;
        function.blocks[attending].end = End::Jump(leaving.clone());
        let left = binary(function, latch, Binary::Add, left, -1);
        let again = Edge { to: header, args: [done, left][..].into() };
        function.blocks[latch].end =
            End::Branch(Condition::NotEqual, [left, Operand::ZERO], [again, leaving]);
    }

    /// Appends the store of one byte or cell, at this distance from the first byte.
    fn transfer(
        &self,
        function: &mut Function,
        block: BlockId,
        access: Access,
        distance: &Linear,
        filling: Operand,
    ) {
        let at = |function: &mut Function, start: &Start| {
            let place = Place { region: start.region, access, offset: 0 };
            (place, (&start.address + distance).emit(function, block))
        };
        let value = match &self.from {
            Source::Byte(_) => filling,
            Source::Memory(from) => {
                let (place, address) = at(function, from);
                function.compute(block, Op::Load(place), &[address])
            }
        };
        let (place, address) = at(function, &self.to);
        function.append(block, Op::Store(place), &[value, address], 0);
    }
}

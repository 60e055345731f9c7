//! Splits addresses into a base, which neighbours can share, and an offset.

use crate::ir::{Binary, BlockId, Function, Inst, Op, Operand, Place, Var};
use crate::opt;
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

/// An address as the sum of a variable, a scaled variable and a constant.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Terms {
    base: Option<Operand>,
    index: Option<(Operand, Operand)>,
}

fn decompose(
    function: &Function,
    definitions: &SecondaryMap<Var, Option<&Inst>>,
    address: Operand,
) -> (Terms, usize) {
    let parts = |operand: Operand, op| {
        let inst = definitions[operand.var()?].filter(|inst| inst.op == Op::Binary(op))?;
        Some((inst.args[0], inst.args[1]))
    };
    let without_constant = |operand| match (operand, parts(operand, Binary::Add)) {
        (Operand::Const(constant), _) => (None, constant),
        (_, Some((rest, Operand::Const(constant)))) => (Some(rest), constant),
        _ => (Some(operand), 0),
    };
    let addends = parts(address, Binary::Add).map_or([address, Operand::ZERO], <[_; 2]>::from);
    let (mut terms, mut offset) = (Terms::default(), 0usize);
    for addend in addends {
        let (scaled, shift) = parts(addend, Binary::ShiftLeft)
            .filter(|(_, shift)| shift.var().is_none())
            .unwrap_or((addend, Operand::ZERO));
        let (rest, constant) = without_constant(scaled);
        offset = offset.wrapping_add(constant << shift.constant().unwrap_or(0));
        match rest {
            Some(rest) if terms.index.is_none() => terms.index = Some((rest, shift)),
            Some(_) if shift != Operand::ZERO => {
                return (Terms { base: Some(address), index: None }, 0);
            }
            _ => terms.base = terms.base.or(rest),
        }
    }
    (terms, function.width.wrap(offset))
}

/// Moves constants from addresses into the offsets of loads and stores, so that neighbours share a
/// base. An offset is a multiple of the access's size, and less than `span` of that size, which is
/// a power of two. With `anchor_constants`, constant addresses are split likewise.
pub fn fold_addresses(
    function: &mut Function,
    span: impl Fn(usize) -> usize,
    anchor_constants: bool,
) {
    let (definitions, width) = (function.definitions(), function.width);
    let mut accesses: Vec<(BlockId, usize, Place, Terms, usize)> = Vec::new();
    let mut offsets: FxHashMap<Terms, Vec<usize>> = FxHashMap::default();
    for (id, block) in &function.blocks {
        for (index, inst) in block.insts.iter().enumerate() {
            let (Op::Load(place) | Op::Store(place)) = inst.op else { continue };
            let (terms, offset) = decompose(function, &definitions, inst.args[inst.args.len() - 1]);
            let offset = width.wrap(offset.wrapping_add(place.offset));
            accesses.push((id, index, place, terms, offset));
            offsets.entry(terms).or_default().push(offset);
        }
    }
    offsets.values_mut().for_each(|offsets| offsets.sort_unstable());
    let mut by_span: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
    for (id, index, place, terms, offset) in accesses.into_iter().rev() {
        let (size, span) = (place.bytes(width), span(place.bytes(width)));
        let reaches =
            |anchor: usize| offset - anchor < span && (offset - anchor).is_multiple_of(size);
        let anchor = if terms == Terms::default() {
            let bases = by_span.entry(span).or_insert_with(|| bases(&offsets[&terms], span));
            let base = bases[bases.partition_point(|&base| base <= offset) - 1];
            Some(base).filter(|&base| anchor_constants && reaches(base))
        } else {
            let nearby = &offsets[&terms]
                [offsets[&terms].partition_point(|&other| other + span <= offset)..];
            std::iter::once(0).chain(nearby.iter().copied()).find(|&anchor| reaches(anchor))
        };
        let anchor = anchor.unwrap_or(offset);
        let mut rest = function.blocks[id].insts.split_off(index);
        let mut binary = |op, a, b| function.compute(id, Op::Binary(op), &[a, b]);
        let scaled = terms
            .index
            .map_or(Operand::ZERO, |(index, shift)| binary(Binary::ShiftLeft, index, shift));
        let sum = binary(Binary::Add, terms.base.unwrap_or(Operand::ZERO), scaled);
        let (inst, place) = (&mut rest[0], Place { offset: offset - anchor, ..place });
        inst.op = if inst.results.is_empty() { Op::Store(place) } else { Op::Load(place) };
        *inst.args.last_mut().expect("an access has an address") =
            binary(Binary::Add, sum, Operand::Const(anchor));
        function.blocks[id].insts.append(&mut rest);
    }
    opt::tidy(function, None);
}

/// The fewest bases that reach all of these sorted addresses. Round ones are cheaper to make.
fn bases(addresses: &[usize], span: usize) -> Vec<usize> {
    let cover = |base_for: &dyn Fn(usize) -> usize| {
        let mut bases: Vec<usize> = Vec::new();
        for &address in addresses {
            if bases.last().is_none_or(|&base| address - base >= span) {
                bases.push(base_for(address));
            }
        }
        bases
    };
    let (round, tight) = (cover(&|address| address & !(span - 1)), cover(&|address| address & !3));
    if tight.len() < round.len() { tight } else { round }
}

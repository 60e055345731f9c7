//! What each instruction reads and writes, and the removal of those whose bytes nothing needs.
//!
//! Much of a cell's arithmetic is for a high byte that a store or a narrow comparison never reads.

use super::inst::{
    Alu, Flags, Immediate, Inst, Memory, PRODUCT, Pair, Reg, Test, Transfer, Unary, Word, Z, ZERO,
};
use super::{PAIRS, frame::REQUEST};
use crate::ir::{BlockId, Link, Routine};
use crate::machine::{Chunks, Flow};
use cranelift_entity::SecondaryMap;
use froth_runtime::native::Service;

/// Registers in bits 0 to 31, then the flags.
pub type Set = u64;
const CARRY: Set = 1 << 32;
/// Zero, negative, overflow and sign.
const RESULT: Set = 1 << 33;
const FLAGS: Set = CARRY | RESULT;
/// r18 to r25.
const ARGUMENTS: Set = 0xFF << 18;
const CALLER_SAVED: Set = 0xCFFC_0001 | FLAGS;
/// r18 to r27.
const KEPT_BY_ATTEND: Set = 0x3FF << 18;

fn one(register: Reg) -> Set {
    1 << register.0
}

pub fn pair(pair: Pair) -> Set {
    3 << pair.0
}

#[derive(Clone, Copy, Default)]
pub struct Effects {
    reads: Set,
    writes: Set,
    pub may_write: Set,
    /// Whether its writes are all that it does.
    is_pure: bool,
}

pub fn of(inst: &Inst) -> Effects {
    let pure = |reads, writes| Effects { reads, writes, may_write: writes, is_pure: true };
    let impure = |reads, writes| Effects { is_pure: false, ..pure(reads, writes) };
    let base = |memory| if let Memory::At(base, _) = memory { pair(base) } else { 0 };
    match *inst {
        Inst::Alu(op, a, b) => match (op, one(a), one(b)) {
            (Alu::Mov, a, b) => pure(b, a),
            (Alu::Cp, a, b) => pure(a | b, FLAGS),
            (Alu::Cpc, a, b) => pure(a | b | FLAGS, FLAGS),
            (Alu::Mul, a, b) => pure(a | b, pair(PRODUCT) | FLAGS),
            (Alu::Eor, a, b) if a == b => pure(0, a | RESULT),
            (Alu::And | Alu::Or | Alu::Eor, a, b) => pure(a | b, a | RESULT),
            (Alu::Add | Alu::Sub, a, b) => pure(a | b, a | FLAGS),
            (Alu::Adc, a, b) => pure(a | b | CARRY, a | FLAGS),
            (Alu::Sbc, a, b) => pure(a | b | FLAGS, a | FLAGS),
        },
        Inst::Immediate(op, a, _) => match (op, one(a)) {
            (Immediate::Ldi, a) => pure(0, a),
            (Immediate::Cpi, a) => pure(a, FLAGS),
            (Immediate::Andi | Immediate::Ori, a) => pure(a, a | RESULT),
            (Immediate::Subi, a) => pure(a, a | FLAGS),
            (Immediate::Sbci, a) => pure(a | FLAGS, a | FLAGS),
        },
        Inst::Unary(op, a) => match (op, one(a)) {
            (Unary::Push, a) => impure(a, 0),
            (Unary::Pop, a) => impure(0, a),
            (Unary::Swap, a) => pure(a, a),
            (Unary::Inc | Unary::Dec, a) => pure(a, a | RESULT),
            (Unary::Ror, a) => pure(a | CARRY, a | FLAGS),
            (Unary::Com | Unary::Neg | Unary::Asr | Unary::Lsr, a) => pure(a, a | FLAGS),
        },
        Inst::Word(_, a, _) => pure(pair(a), pair(a) | FLAGS),
        Inst::Movw(to, from) => pure(pair(from), pair(to)),
        Inst::Load(to, from) => pure(base(from), one(to)),
        Inst::Store(to, from) => impure(base(to) | one(from), 0),
        Inst::Lpm(to, steps) => pure(pair(Z), one(to) | if steps { pair(Z) } else { 0 }),
        Inst::Linked(to, _) => pure(0, pair(to)),
        Inst::RegisterBit(_, register, _) => impure(one(register), 0),
        Inst::Branch(flags, _) => impure(tested(Test::Flags(flags)), 0),
        Inst::Transfer(Transfer::Call | Transfer::Rcall, _) => impure(ARGUMENTS, CALLER_SAVED),
        Inst::Icall => impure(pair(Z), CALLER_SAVED),
        Inst::Attend(operand, _) => impure(pair(operand), CALLER_SAVED & !KEPT_BY_ATTEND),
        Inst::Transfer(..) | Inst::Ret => impure(ARGUMENTS, 0),
        Inst::PortBit(..) | Inst::Rjmp(_) | Inst::Cli => impure(0, 0),
        Inst::Together(ref insts) => {
            let is_straight = !insts.iter().any(|inst| {
                matches!(inst, Inst::RegisterBit(..) | Inst::Branch(..) | Inst::Rjmp(_))
            });
            insts.iter().map(of).fold(Effects::default(), |all, one| Effects {
                reads: all.reads | one.reads & !all.writes,
                writes: if is_straight { all.writes | one.writes } else { 0 },
                may_write: all.may_write | one.may_write,
                is_pure: false,
            })
        }
    }
}

fn tested(test: Test) -> Set {
    match test {
        Test::Flags(Flags::Brcs | Flags::Brcc) => CARRY,
        Test::Flags(_) => RESULT,
        Test::Register(register, ..) => one(register),
        Test::Port(..) => 0,
    }
}

/// What is left of an instruction when only `live` matters after it.
fn needed(inst: &Inst, live: Set) -> Option<Inst> {
    let effects = of(inst);
    let only_low = |to: Pair| live & effects.writes == one(to.low());
    Some(match *inst {
        _ if effects.is_pure && effects.writes & live == 0 => return None,
        Inst::Movw(to, from) if only_low(to) => Inst::Alu(Alu::Mov, to.low(), from.low()),
        Inst::Word(op, to, by) if only_low(to) => Inst::Immediate(
            Immediate::Subi,
            to.low(),
            if op == Word::Sbiw { by } else { by.wrapping_neg() },
        ),
        _ => inst.clone(),
    })
}

/// Pushes those of the `live` registers that the runtime may change.
fn attend(operand: Pair, call: Transfer, live: Set) -> impl DoubleEndedIterator<Item = Inst> {
    let kept = (0..32).map(Reg).filter(move |&register| live & KEPT_BY_ATTEND & one(register) != 0);
    let request = [
        Inst::Movw(Pair(PAIRS[0]), operand),
        Inst::Immediate(Immediate::Ldi, REQUEST, Service::Attend as u8),
        Inst::Transfer(call, Link::Routine(Routine::Service)),
    ];
    let pops = kept.clone().rev().map(|register| Inst::Unary(Unary::Pop, register));
    kept.map(|register| Inst::Unary(Unary::Push, register)).chain(request).chain(pops)
}

/// Comes before the frame is added, so that saved registers count as dead at a return.
pub fn remove_unneeded(chunks: &mut Chunks<Inst>) {
    let mut live_in: SecondaryMap<BlockId, Set> = SecondaryMap::new();
    let sweep = |chunks: &Chunks<Inst>, live_in: &SecondaryMap<BlockId, Set>, id: BlockId| {
        let flow = chunks[id].flow;
        let mut live = flow.targets().iter().fold(one(ZERO), |live, &to| live | live_in[to]);
        if let Flow::Branch(test, ..) = flow {
            live |= tested(test);
        }
        let mut kept = Vec::new();
        for inst in chunks[id].insts.iter().rev() {
            if let Some(inst) = needed(inst, live) {
                let before = live & !of(&inst).writes | of(&inst).reads | one(ZERO);
                match inst {
                    Inst::Attend(operand, call) => kept.extend(attend(operand, call, live).rev()),
                    _ => kept.push(inst),
                }
                live = before;
            }
        }
        kept.reverse();
        (live, kept)
    };
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for id in chunks.keys().rev() {
            let live = live_in[id] | sweep(chunks, &live_in, id).0;
            changed |= std::mem::replace(&mut live_in[id], live) != live;
        }
    }
    for id in chunks.keys() {
        chunks[id].insts = sweep(chunks, &live_in, id).1;
        let flow = chunks[id].flow;
        drop_test_of_result(&mut chunks[id].insts, &flow);
    }
}

/// A byte that has just been computed needs no comparison with zero.
fn drop_test_of_result(insts: &mut Vec<Inst>, flow: &Flow<Test>) {
    if let Flow::Branch(Test::Flags(Flags::Breq | Flags::Brne), ..) = flow
        && let [
            ..,
            last,
            Inst::Immediate(Immediate::Cpi, tested, 0) | Inst::Alu(Alu::Cp, tested, ZERO),
        ] = &insts[..]
        && let Inst::Immediate(Immediate::Subi | Immediate::Andi, made, _)
        | Inst::Alu(Alu::Sub | Alu::And | Alu::Eor, made, _) = last
        && made == tested
    {
        insts.pop();
    }
}

//! Holds every encoding to GNU binutils.

use super::Isa;
use super::immediates::modified;
use super::inst::*;
use crate::ir::{FunctionId, Link};
use crate::machine::{Code, Instruction, Literal};
use froth_runtime::board::Access;
use froth_runtime::value::Addr;
use std::fs;
use std::process::Command;

const SHIFTS: [Shift; 4] = [Shift::Lsl, Shift::Lsr, Shift::Asr, Shift::Ror];
const SIGNS: [Sign; 2] = [Sign::Add, Sign::Sub];
const DIRECTIONS: [Direction; 2] = [Direction::Load, Direction::Store];

fn assemble(isa: Isa, source: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let cpu = if isa == Isa::Basic { "cortex-m0plus" } else { "cortex-m33" };
    let source = format!(".cpu {cpu}\n.syntax unified\n.thumb\n{source}\n");
    fs::write(folder.path().join("a.s"), source).unwrap();
    for (tool, arguments) in [("as", "a.s -o a.o"), ("objcopy", "-Obinary a.o a.bin")] {
        let mut command = Command::new(format!("arm-none-eabi-{tool}"));
        let output = command.current_dir(&folder).args(arguments.split(' ')).output();
        let output = output.expect("`cargo xtask setup` installs binutils for Arm");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    fs::read(folder.path().join("a.bin")).unwrap()
}

fn encode(insts: &[Inst]) -> Code {
    let mut code = Code::default();
    insts.iter().for_each(|inst| inst.encode(0, &mut code));
    code
}

/// The assembler takes the shortest form too, so sizes are checked along with the bits.
fn agree(isa: Isa, insts: &[Inst]) {
    let text: Vec<_> = insts.iter().map(Inst::to_string).collect();
    let mut expected = &assemble(isa, &text.join("\n"))[..];
    for &inst in insts {
        assert_eq!(encode(&[inst]).bytes, expected.split_off(..inst.size()).unwrap(), "{inst}");
    }
}

fn operations() -> Vec<Op> {
    use Data::*;
    let wide = [0x100, 0x3FC, 0xFF00_0000, 0x8000_0000, 0x5A_005A, 0xA500_A500, 0x8181_8181];
    let immediates = [0, 1, 7, 8, 255].into_iter().chain(wide).map(Second::Immediate);
    let shifts = SHIFTS.into_iter().flat_map(|op| [1, 2, 12, 31].map(|by| Second::Shifted(op, by)));
    let mut ops = vec![Op::Mov, Op::Multiply, Op::MultiplyHigh, Op::Divide];
    for second in immediates.chain(shifts).chain([Second::Register]) {
        ops.extend([Op::Set(second), Op::SetInverted(second), Op::Compare(second)]);
        ops.extend([And, Bic, Orr, Orn, Eor, Add, Sub, Rsb].map(|op| Op::Data(op, second)));
    }
    ops.extend(wide.map(Op::CompareNegated));
    ops.extend(SHIFTS.map(Op::ShiftBy));
    ops.extend(SIGNS.map(Op::MultiplyInto));
    ops.extend(
        [(0, 1), (3, 29), (31, 1), (12, 9)].map(|(lowest, width)| Op::Field { lowest, width }),
    );
    for bit in 0..16 {
        ops.extend([Op::SetLow(1 << bit), Op::SetHigh(1 << bit)]);
        ops.extend(SIGNS.map(|sign| Op::Offset(sign, 1 << (bit % 12))));
    }
    for access in [Access::Byte, Access::Half] {
        ops.extend([Op::Extend(access), Op::ExtendSign(access)]);
    }
    for (access, size) in [(Access::Byte, 1), (Access::Half, 2), (Access::Cell, 4)] {
        for way in DIRECTIONS {
            ops.extend(
                [-63, -1, 0, 1, 31, 32, 1023].map(|units| Op::Memory(way, access, units * size)),
            );
            ops.extend([0, 1, 2, 3].map(|count| Op::MemoryIndexed(way, access, count)));
            ops.extend([-255, -4, 1, 4, 255].map(|by| Op::MemoryStepping(way, access, by)));
        }
    }
    ops
}

fn arithmetic_and_memory() -> Vec<Inst> {
    let choices =
        [[0, 0, 7, 1], [7, 7, 0, 2], [5, 2, 3, 7], [2, 5, 2, 0], [9, 9, 1, 14], [3, 14, 12, 8]];
    let all = operations().into_iter().flat_map(|op| {
        let count = match op {
            Op::Set(Second::Immediate(_)) | Op::Compare(Second::Immediate(_)) => 1,
            Op::Set(_) | Op::SetInverted(_) | Op::Compare(_) | Op::Memory(..) => 2,
            Op::Extend(_) | Op::ExtendSign(_) | Op::MemoryStepping(..) => 2,
            Op::Data(_, Second::Immediate(_)) => 2,
            _ => 4,
        };
        choices.map(|regs| Inst::new(op, &regs.map(Reg)[..count]))
    });
    all.filter(|inst| !matches!(inst.op, Op::MemoryStepping(..)) || inst.regs[0] != inst.regs[1])
        .collect()
}

fn frames_and_branches(isa: Isa) -> Vec<Inst> {
    let mut insts = vec![Inst::new(Op::Compare(Second::Register), &[SP, STACK_LIMIT])];
    for register in [Reg(0), Reg(7), Reg(12), LR] {
        insts.extend([Op::Exchange, Op::CallRegister].map(|op| Inst::new(op, &[register])));
        insts.push(Inst::new(Op::Accumulate, &[Reg(3), register]));
        for way in DIRECTIONS {
            let on_stack = |by| Inst::new(Op::Memory(way, Access::Cell, by), &[register, SP]);
            insts.extend([0, 4, 1020].map(on_stack));
        }
    }
    for byte in [1, 7, 128, 255] {
        let saved = [false, true].map(|link| Saved { low: byte | 16, link });
        let ops =
            [saved.map(Op::Push), saved.map(Op::Pop), SIGNS.map(|it| Op::MoveStack(it, byte / 2))];
        insts.extend(ops.concat().into_iter().map(|op| Inst::new(op, &[])));
    }
    let on_zero = [Flags::Eq, Flags::Ne].map(|flags| Test::Zero(Reg(5), flags));
    let tests = Flags::ALL.map(Test::Flags).into_iter();
    for test in
        tests.chain(on_zero.into_iter().filter(|_| isa == Isa::Thumb2)).map(Some).chain([None])
    {
        // For ARMv6-M the assembler keeps to the 4 MB that `bl` reached on older cores.
        let far = if isa == Isa::Basic { [1 << 20, 1 << 21] } else { [1 << 22, 1 << 23] };
        for limit in [4, 64, 128, 256, 2048, 1 << 18, 1 << 19, 1 << 20].into_iter().chain(far) {
            for distance in [-limit + 2, -limit + 4, -limit + 6, limit + 2, limit + 4, limit + 6] {
                insts.extend(isa.branch(test, distance, 0).unwrap());
            }
        }
    }
    insts
}

#[test]
fn armv6_m_is_encoded_as_the_assembler_does() {
    let mut insts = [arithmetic_and_memory(), frames_and_branches(Isa::Basic)].concat();
    insts.retain(Inst::is_basic);
    agree(Isa::Basic, &insts);
}

#[test]
fn thumb_2_is_encoded_as_the_assembler_does() {
    agree(Isa::Thumb2, &[arithmetic_and_memory(), frames_and_branches(Isa::Thumb2)].concat());
}

#[test]
fn conditional_instructions_are_encoded_as_the_assembler_does() {
    let mut rest = arithmetic_and_memory();
    rest.retain(super::predicate::can_be_conditional);
    let shapes = [[1, 0], [2, 0], [1, 1], [2, 1], [1, 2], [2, 2]].into_iter().cycle();
    let mut insts = Vec::new();
    for (flags, [yes, no]) in Flags::ALL.into_iter().cycle().zip(shapes.skip(1).step_by(5)) {
        let Some(left) = rest.len().checked_sub((yes + no).into()) else { break };
        insts.push(Inst::new(Op::If(flags, [yes, no]), &[]));
        let when = |index| Some(if index < yes { flags } else { flags.negated() });
        insts.extend(
            rest.drain(left..).zip(0..).map(|(it, index)| Inst { when: when(index), ..it }),
        );
    }
    agree(Isa::Thumb2, &insts);
}

#[test]
fn a_modified_immediate_stands_for_its_value() {
    let expand = |bits: u32| match bits >> 8 {
        kind @ ..4 => (bits & 0xFF) * [1, 0x0001_0001, 0x0100_0100, 0x0101_0101][kind as usize],
        _ => (bits & 0x7F | 0x80).rotate_right(bits >> 7),
    };
    for value in (0..0x1000).map(expand) {
        assert_eq!(modified(value).map(expand), Some(value));
    }
    assert_eq!([0x101, 0x8000_0001, 0xFFFF, 0x0100_0001].map(modified), [None; 4]);
}

#[test]
fn linked_instructions_reach_their_targets() {
    let (data, function) = (Link::Unit, Link::Function(FunctionId::FIRST));
    let ops =
        [Op::Call(function), Op::TailCall(function), Op::SetLinked(data), Op::SetLinked(function)];
    let mut code = encode(&ops.map(|op| Inst::new(op, &[Reg(9)])));
    for (relocation, value) in
        code.relocations.iter().zip([0x5A_BCDE, 0x10, 0x2003_F9A4, 0x1F00_8C02])
    {
        (relocation.patch)(&mut code.bytes[relocation.offset..], Addr(0x100), value);
    }
    let source = "bl .+0x5ABBDE; b.w .-0xF0
        movw r9, #0xF9A4; movt r9, #0x2003; movw r9, #0x8C03; movt r9, #0x1F00";
    assert_eq!(code.bytes, assemble(Isa::Thumb2, source));
}

#[test]
fn a_literal_is_found_from_the_aligned_program_counter() {
    let (mut code, load) = (Code::default(), Inst::new(Op::Literal(Literal::Cell(0)), &[Reg(3)]));
    [8, 8, 1028].into_iter().for_each(|literal| load.encode(literal, &mut code));
    let source = "ldr r3, [pc, #4]; ldr r3, [pc, #4]; ldr r3, [pc, #1020]";
    assert_eq!(code.bytes, assemble(Isa::Basic, source)[..6]);
}

//! Each encoding against GNU objdump.

use super::inst::*;
use crate::native::machine::{Code, Instruction, Literal};
use froth_runtime::board::Access;
use std::process::Command;

fn every_instruction() -> Vec<Inst> {
    use {Alu::*, Flags::*};
    let (signs, directions) = ([Sign::Adds, Sign::Subs], [Direction::Load, Direction::Store]);
    let accesses = [(Access::Byte, 1), (Access::Half, 2), (Access::Cell, 4)];
    let mut ops = vec![
        Op::Mov,
        Op::Compare,
        Op::Exchange,
        Op::CallRegister,
        Op::Extend(Access::Byte),
        Op::Extend(Access::Half),
    ];
    ops.extend([Ands, Eors, Lsls, Lsrs, Asrs, Negs, Orrs, Muls, Mvns].map(Op::Alu));
    for byte in [0, 1, 7, 128, 255] {
        ops.extend([Op::MovImmediate(byte), Op::CompareImmediate(byte)]);
        ops.extend(directions.map(|direction| Op::Stack(direction, byte)));
        ops.extend(signs.into_iter().flat_map(|sign| {
            [Op::Sum(sign), Op::SumImmediate(sign, byte), Op::MoveStack(sign, byte / 2)]
        }));
        let saved = [false, true].map(|link| Saved { low: byte | 16, link });
        ops.extend(saved.map(Op::Push).into_iter().chain(saved.map(Op::Pop)));
    }
    for count in [1, 16, 31] {
        ops.extend([Shift::Lsls, Shift::Lsrs, Shift::Asrs].map(|shift| Op::Shift(shift, count)));
        for (direction, (access, size)) in
            directions.into_iter().flat_map(|d| accesses.map(|a| (d, a)))
        {
            ops.extend([
                Op::Memory(direction, access, count * size),
                Op::MemoryIndexed(direction, access),
            ]);
        }
    }
    let mut insts = Vec::new();
    for op in ops {
        let mut choices = vec![[0, 0, 7], [7, 7, 0], [5, 2, 3], [2, 5, 6]];
        match op {
            Op::Mov | Op::Compare | Op::Exchange => {
                choices.extend([[14, 4, 0], [3, 9, 0], [13, 11, 0]])
            }
            Op::SumImmediate(_, 8..) => choices.truncate(2),
            _ => {}
        }
        insts.extend(choices.into_iter().map(|regs| Inst { op, regs: regs.map(Reg) }));
    }
    let tests = [Eq, Ne, Cs, Cc, Mi, Pl, Vs, Vc, Hi, Ls, Ge, Lt, Gt, Le].map(Some);
    for limit in [256, 2048, 1 << 22, 1 << 23] {
        for distance in [-limit + 2, -limit + 4, -limit + 6, limit + 2, limit + 4, limit + 6] {
            insts.extend(
                tests
                    .into_iter()
                    .chain([None])
                    .flat_map(|test| Inst::branch(test, distance, 0).unwrap()),
            );
        }
    }
    insts
}

fn disassemble(bytes: &[u8]) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    let output = Command::new("arm-none-eabi-objdump")
        .args([
            "-D",
            "-z",
            "-bbinary",
            "-marmv6s-m",
            "-Mforce-thumb,reg-names-std",
            "--no-show-raw-insn",
        ])
        .arg(file.path())
        .output()
        .expect("binutils-arm-none-eabi is installed: `cargo xtask test` does that");
    let text = String::from_utf8(output.stdout).unwrap();
    let lines = text.lines().filter_map(|line| line.split_once(":\t"));
    lines
        .map(|(_, inst)| {
            inst.split(['@', ';']).next().unwrap().trim().replace('\t', " ").replace(".n ", " ")
        })
        .collect()
}

#[test]
fn objdump_reads_each_instruction_as_it_was_meant() {
    let (mut code, mut expected) = (Code::default(), Vec::new());
    for inst in every_instruction() {
        let (at, text) = (code.bytes.len(), inst.to_string());
        expected.push(match text.split_once(" .") {
            Some((name, distance)) => {
                format!("{name} {:#x}", (at as i32 + distance.parse::<i32>().unwrap()) as u32)
            }
            None => text,
        });
        inst.encode(0, &mut code);
        assert_eq!(code.bytes.len(), at + inst.size());
    }
    let found = disassemble(&code.bytes);
    assert_eq!(found.len(), expected.len());
    found.iter().zip(&expected).for_each(|(found, expected)| assert_eq!(found, expected));
}

#[test]
fn a_literal_is_found_from_the_aligned_program_counter() {
    let (mut code, load) = (Code::default(), Inst::new(Op::Literal(Literal::Cell(0)), &[Reg(3)]));
    [8, 8, 1028].into_iter().for_each(|literal| load.encode(literal, &mut code));
    assert_eq!(
        disassemble(&code.bytes),
        ["ldr r3, [pc, #4]", "ldr r3, [pc, #4]", "ldr r3, [pc, #1020]"]
    );
}

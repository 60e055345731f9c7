//! Holds every encoding to GNU binutils.

use super::encode::Test;
use super::inst::{Alu, Compare, Inst, Op, RA, Reach, Reg, SP, ZERO};
use crate::ir::Link;
use crate::machine::{Code, Instruction};
use froth_runtime::board::Access;
use froth_runtime::value::Addr;
use std::fs;
use std::path::Path;
use std::process::Command;

fn binutils(folder: &Path, tool: &str, arguments: &str) -> String {
    let mut command = Command::new(format!("riscv64-unknown-elf-{tool}"));
    let output = command.current_dir(folder).args(arguments.split(' ')).output();
    let output = output.expect("`cargo xtask setup` installs binutils for RISC-V");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn assemble(source: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.s"), format!("{source}\n")).unwrap();
    binutils(folder.path(), "as", "-march=rv32imac -mno-relax a.s -o a.o");
    binutils(
        folder.path(),
        "ld",
        "-melf32lriscv -Ttext=0 -e0 --oformat=elf32-littleriscv a.o -o a.elf",
    );
    binutils(folder.path(), "objcopy", "-Obinary a.elf a.bin");
    fs::read(folder.path().join("a.bin")).unwrap()
}

/// The address and the text of each instruction.
fn disassemble(bytes: &[u8]) -> Vec<(usize, String)> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.bin"), bytes).unwrap();
    let listing =
        binutils(folder.path(), "objdump", "-Dz -bbinary -mriscv:rv32 --no-show-raw-insn a.bin");
    let instruction = |line: &str| {
        let (address, text) = line.trim().split_once(":\t")?;
        let text = text.split(" #").next()?.replace('\t', " ");
        Some((usize::from_str_radix(address, 16).ok()?, text))
    };
    listing.lines().filter_map(instruction).collect()
}

fn encode(insts: &[Inst]) -> Code {
    let mut code = Code::default();
    insts.iter().for_each(|inst| inst.encode(0, &mut code));
    code
}

/// Each bit of a signed field alone, and the values on both sides of every narrower field's ends.
fn values(bits: u32, step: i32) -> impl Iterator<Item = i32> + Clone {
    let around = move |bit: u32| [1 << bit, (1 << bit) - step, -1 << bit, (-1 << bit) - step];
    let limit = 1 << (bits - 1);
    (step.ilog2()..bits).flat_map(around).filter(move |value| (-limit..limit).contains(value))
}

fn samples() -> Vec<Inst> {
    use Alu::*;
    let few = [5, 8, 9, 10, 12, 15, 16, 31].map(Reg);
    let pairs =
        || few.into_iter().flat_map(|a| [a, Reg(8), Reg(15), Reg(26), ZERO].map(|b| [a, b]));
    let mut all = Vec::new();
    let mut add = |op, regs: &[Reg]| all.push(Inst::new(op, regs));
    for number in 1..32 {
        add(Op::Alu(Mul), &[number, 32 - number, number].map(Reg));
    }
    for [a, b] in pairs() {
        for op in [Add, Sub, Sll, Slt, Sltu, Xor, Srl, Sra, Or, And, Mul, Mulh, Div, Rem] {
            [[a, a, b], [a, b, a], [a, Reg(11), b]].iter().for_each(|regs| add(Op::Alu(op), regs));
        }
        for op in [Add, Slt, Sltu, Xor, Or, And] {
            values(12, 1).for_each(|value| add(Op::Immediate(op, value), &[a, b]));
        }
        for op in [Sll, Srl, Sra] {
            [1, 2, 4, 8, 16, 31]
                .into_iter()
                .for_each(|count| add(Op::Immediate(op, count), &[a, b]));
        }
        for (access, offset) in values(12, 1).flat_map(|offset| {
            [Access::Byte, Access::Half, Access::Cell].map(|access| (access, offset))
        }) {
            add(Op::Load(access, offset), &[a, b]);
            add(Op::Store(access, offset), &[b, a]);
        }
        for compare in
            [Compare::Eq, Compare::Ne, Compare::Lt, Compare::Ge, Compare::Ltu, Compare::Geu]
        {
            values(13, 2).for_each(|distance| add(Op::Branch(compare, distance), &[a, b]));
        }
    }
    for register in few {
        values(20, 1).for_each(|upper| add(Op::Upper(upper << 12), &[register]));
        for offset in values(12, 4) {
            add(Op::Load(Access::Cell, offset), &[register, SP]);
            add(Op::Store(Access::Cell, offset), &[register, SP]);
        }
    }
    values(12, 16).for_each(|bytes| add(Op::Immediate(Add, bytes), &[SP, SP]));
    values(21, 2).for_each(|distance| add(Op::Jump(distance), &[]));
    add(Op::Return, &[]);
    all
}

#[test]
fn objdump_reads_each_instruction_as_it_reads_its_text() {
    const NOP: [u8; 2] = [1, 0];
    let samples = samples();
    let text: Vec<_> = samples.iter().map(Inst::to_string).collect();
    let expected = disassemble(&assemble(&format!(".option norvc\n{}", text.join("\n"))));
    let padded = |&inst: &Inst| encode(&[inst]).bytes.into_iter().chain(NOP).take(4);
    let mut found = disassemble(&samples.iter().flat_map(padded).collect::<Vec<_>>());
    found.retain(|(address, _)| address % 4 == 0);
    assert_eq!([found.len(), expected.len()], [samples.len(); 2]);
    for ((found, expected), text) in found.iter().zip(&expected).zip(&text) {
        assert_eq!(found, expected, "{text}");
    }
}

#[test]
fn whatever_the_assembler_compresses_is_compressed() {
    let mut samples = samples();
    // It makes a move of these, which selection has no reason to emit.
    samples.retain(|inst| inst.op != Op::Alu(Alu::Add) || !inst.regs.contains(&ZERO));
    let text: Vec<_> = samples.iter().map(Inst::to_string).collect();
    let mut expected = &assemble(&text.join("\n"))[..];
    for inst in samples {
        assert_eq!(encode(&[inst]).bytes, expected.split_off(..inst.size()).unwrap(), "{inst}");
    }
}

fn text_of(bytes: &[u8]) -> String {
    disassemble(bytes).into_iter().map(|(_, text)| text).collect::<Vec<_>>().join("; ")
}

#[test]
fn linked_instructions_reach_their_targets() {
    for target in [0x7FE, 0x800, 0xA_BCDE] {
        let insts = [
            (Op::Call(Reach::Near, Link::Unit), RA),
            (Op::Call(Reach::Near, Link::Unit), ZERO),
            (Op::Call(Reach::Far, Link::Unit), RA),
            (Op::Call(Reach::Far, Link::Unit), ZERO),
            (Op::LoadLinked(Link::Unit), Reg(10)),
        ];
        let mut code = encode(&insts.map(|(op, register)| Inst::new(op, &[register])));
        for relocation in &code.relocations {
            (relocation.patch)(
                &mut code.bytes[relocation.offset..],
                Addr(relocation.offset),
                target,
            );
        }
        let source = format!(
            ".option norvc\nstart: .set to, start + {target}\njal to\nj to\ncall to\ntail to\nlui a0, %hi(to)\naddi a0, a0, %lo(to)"
        );
        assert_eq!(text_of(&code.bytes), text_of(&assemble(&source)));
    }
}

#[test]
fn a_branch_grows_with_its_distance() {
    let form = |distance| {
        let insts = Inst::branch(Some(Test(Compare::Eq, [Reg(10), ZERO])), distance, 0)?;
        let bytes = encode(&insts).bytes;
        Some((bytes.len(), text_of(&bytes)))
    };
    assert_eq!(form(0xFE), Some((2, "beqz a0,0xfe".into())));
    assert_eq!(form(0x100), Some((4, "beqz a0,0x100".into())));
    assert_eq!(form(0x1000), Some((6, "bnez a0,0x6; j 0x1000".into())));
    assert_eq!(form(0x20_0000), None);
}

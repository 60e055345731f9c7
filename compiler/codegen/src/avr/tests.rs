//! Each encoding against GNU objdump.

use super::inst::*;
use crate::ir::{Link, Routine};
use crate::machine::{Code, Instruction};
use froth_runtime::value::Addr;
use frothc_targets::chips::avr;
use std::process::Command;

fn disassemble(bytes: &[u8]) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let output = Command::new("avr-objdump")
        .args(["-D", "-z", "-b", "binary", "-m", "avr:6"])
        .arg(file.path())
        .output();
    let output = output.expect("`cargo xtask setup` installs avr-objdump").stdout;
    let text = |line: &str| {
        let instruction = line.splitn(3, '\t').nth(2)?.split(';').next()?;
        Some(instruction.split_whitespace().collect::<Vec<_>>().join(" "))
    };
    String::from_utf8(output).unwrap().lines().filter_map(text).collect()
}

fn every_instruction() -> Vec<Inst> {
    let mut insts = vec![Inst::Cli, Inst::Ret];
    let bytes = [0, 1, 0x0F, 0x10, 0xA5, 0xFF];
    let displaced = [Y, Z].into_iter().flat_map(|base| (0..64).map(move |by| Memory::At(base, by)));
    let others = (0..64)
        .map(|port| Memory::Port(Port(port)))
        .chain([0x100, 0x21FF, 0xFFFF].map(Memory::Absolute));
    for (memory, register) in displaced.chain(others).zip((0..32).cycle().map(Reg)) {
        insts.extend([Inst::Load(register, memory), Inst::Store(memory, register)]);
    }
    for register in (0..32).map(Reg) {
        for other in [0, 7, 15, 16, 31].map(Reg) {
            insts.extend(Alu::ALL.iter().map(|&op| Inst::Alu(op, register, other)));
            insts.push(Inst::Movw(Pair(register.0 & !1), Pair(other.0 & !1)));
        }
        for byte in bytes.into_iter().filter(|_| register.takes_immediates()) {
            insts.extend(Immediate::ALL.iter().map(|&op| Inst::Immediate(op, register, byte)));
        }
        insts.extend(Unary::ALL.iter().map(|&op| Inst::Unary(op, register)));
        insts.extend([false, true].map(|steps| Inst::Lpm(Reg(register.0 % 30), steps)));
        for bit in 0..8 {
            insts.extend(RegisterBit::ALL.iter().map(|&op| Inst::RegisterBit(op, register, bit)));
            insts.extend(PortBit::ALL.iter().map(|&op| Inst::PortBit(op, Port(register.0), bit)));
        }
    }
    for (by, pair) in (0..64).zip([24, 26, 28, 30, 26].into_iter().cycle()) {
        insts.extend(Word::ALL.iter().map(|&op| Inst::Word(op, Pair(pair), by)));
    }
    for words in [-64, -1, 0, 1, 63] {
        insts.extend(Flags::ALL.iter().map(|&flags| Inst::Branch(flags, words)));
    }
    insts.extend([-2048, -1, 0, 1, 2047].map(Inst::Rjmp));
    insts
}

#[test]
fn objdump_reads_each_instruction_as_it_was_meant() {
    let (insts, mut code) = (every_instruction(), Code::default());
    insts.iter().for_each(|inst| inst.encode(0, &mut code));
    assert_eq!(code.bytes.len(), insts.iter().map(Inst::size).sum::<usize>());
    let texts = disassemble(&code.bytes);
    assert_eq!(texts.len(), insts.len());
    insts.iter().zip(texts).for_each(|(inst, text)| assert_eq!(inst.to_string(), text));
}

#[test]
fn relocations_reach_their_targets() {
    let link = Link::Routine(Routine::Service);
    let cases = [
        (Inst::Transfer(Transfer::Call, link), 0x3_A5C2, "call 0x3a5c2"),
        (Inst::Transfer(Transfer::Jmp, link), 0x1_FFFE, "jmp 0x1fffe"),
        (Inst::Transfer(Transfer::Rcall, link), 0x40, "rcall .-194"),
        (Inst::Transfer(Transfer::Rjmp, link), 0x1100, "rjmp .+4094"),
        (Inst::Linked(Pair(22), link), 0x9A5C, "ldi r22, 0x5C; ldi r23, 0x9A"),
    ];
    let is_covered = |&op| cases.iter().any(|case| case.0 == Inst::Transfer(op, link));
    assert!(Transfer::ALL.iter().all(is_covered));
    for (inst, value, expected) in cases {
        let mut code = Code::default();
        inst.encode(0, &mut code);
        (code.relocations[0].patch)(&mut code.bytes, Addr(0x100), value);
        assert_eq!(disassemble(&code.bytes).join("; "), expected);
    }
}

#[test]
fn a_branch_grows_just_when_it_is_out_of_reach() {
    let on = |chip, test, distance| {
        Inst::branch(chip, test, distance, 0).map(|insts| Inst::Together(insts).to_string())
    };
    let text = |test, distance| on(&avr::ATMEGA2560, test, distance);
    let equal = Some(Test::Flags(Flags::Breq));
    assert_eq!(text(equal, 128).unwrap(), "breq .+126");
    assert_eq!(text(equal, 130).unwrap(), "brne .+2; rjmp .+126");
    assert_eq!(text(equal, -126).unwrap(), "breq .-128");
    assert_eq!(text(equal, -128).unwrap(), "brne .+2; rjmp .-132");
    assert_eq!(text(Some(Test::Port(Port(3), 5, true)), 8).unwrap(), "sbic 0x03, 5; rjmp .+4");
    assert_eq!(text(None, 4096).unwrap(), "rjmp .+4094");
    assert_eq!(text(None, 4098).unwrap(), "jmp Nearby(4098)");
    assert_eq!(text(equal, -4094).unwrap(), "brne .+4; jmp Nearby(-4096)");
    assert_eq!(on(&avr::ATTINY85, None, 4098), None);
}

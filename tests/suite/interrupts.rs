//! An interrupt at every instruction of native code leaves the machine whole.

use froth_runtime::value::{Addr, Width};
use frothc::Options;
use frothc::device::Device;
use frothc::firmware::Firmware;
use frothc::source::Source;
use frothc_emulator::pico2::Pico2;
use frothc_targets::{ATMEGA328P, ATMEGA2560, RP2040, RP2350_RISCV, Target};
use frothc_tests::avr::Avr;
use frothc_tests::{Emulated, Terminal, check_all};
use serde_json::{from_value, json};
use std::collections::BTreeSet;

const PRELUDE: &str =
    "'a 0 def 'b 0 def 'mixed 0 def 'cells 4 array def 'hook [ ] def : rehook 'hook set ;";

/// Each counts `a` and then `b`, so `a` is never more than one ahead.
const PROGRAMS: [&str; 4] = [
    ": spin 1 2 MANY [ a 1 + 'a set over + swap 3 / b 1 + 'b set ] times ;",
    "'text \"text\" def : stir cells 0 a@ 3 * a xor cells 0 a! ;
     : spin MANY [ a 1 + 'a set text 'mixed set stir a 'mixed set a 'b set ] times ;",
    ": down dup 0 > [ 1 - down 1 + dup cells 1 a! ] when ;
     : spin MANY [ a 1 + 'a set 5 down drop a 'b set ] times ;",
    ": spin >r 7 MANY [ a 1 + 'a set swap hook [ 1 0 / ] try drop swap a 'b set ] times r> ;",
];

/// More instructions than one turn of any of those loops takes.
const TURN: usize = 4000;

/// A chip that can be run one instruction at a time.
trait Stepped: Terminal {
    fn boot(firmware: &Firmware) -> Self;
    /// Gives a line that was sent time to start running.
    fn let_start(&mut self);
    /// Runs `TURN` instructions, and gives their addresses.
    fn trace(&mut self) -> Vec<Addr>;
    /// Has Ctrl-C arrive just before this instruction, and says whether its handler then began.
    fn interrupt_at(&mut self, instruction: Addr) -> bool;
}

impl Stepped for Emulated<frothc::device::Pico> {
    fn boot(firmware: &Firmware) -> Self {
        Self::new(Box::new(frothc::device::Pico::boot(&firmware.image().bytes)))
    }

    fn let_start(&mut self) {
        self.device.0.run(300_000).unwrap();
    }

    fn trace(&mut self) -> Vec<Addr> {
        let pico = &mut self.device.0;
        (0..TURN).map(|_| pico.run(1).map(|()| Addr(pico.pc() as usize)).unwrap()).collect()
    }

    fn interrupt_at(&mut self, instruction: Addr) -> bool {
        let pico = &mut self.device.0;
        assert!((0..TURN).any(|_| pico.run(1).is_ok() && pico.pc() as usize == instruction.0));
        pico.send_at_once(b"\x03");
        pico.run(1).is_ok() && pico.is_in_handler()
    }
}

impl Stepped for Emulated<Pico2> {
    fn boot(firmware: &Firmware) -> Self {
        Self::new(Box::new(Pico2::new(&firmware.image().bytes).unwrap()))
    }

    fn let_start(&mut self) {
        self.device.receive(&mut Vec::new()).unwrap();
    }

    fn trace(&mut self) -> Vec<Addr> {
        (0..TURN).map(|_| Addr(self.device.step().unwrap() as usize)).collect()
    }

    fn interrupt_at(&mut self, instruction: Addr) -> bool {
        let mut step = || Addr(self.device.step().unwrap() as usize);
        assert!((0..TURN).any(|_| step() == instruction));
        self.device.send_at_once(b"\x03");
        // The runtime lies below native code, and further off than any branch in these loops.
        self.device.step().unwrap() as usize + 4096 < instruction.0
    }
}

impl Stepped for Avr {
    fn boot(firmware: &Firmware) -> Self {
        Self::new(firmware)
    }

    fn let_start(&mut self) {
        self.run_micros(10_000);
    }

    fn trace(&mut self) -> Vec<Addr> {
        let addresses: Vec<_> = from_value(self.device("trace", json!({"count": TURN}))).unwrap();
        addresses.into_iter().map(Addr).collect()
    }

    fn interrupt_at(&mut self, instruction: Addr) -> bool {
        self.device("interruptAt", json!({"address": instruction.0, "count": TURN})) == true
    }
}

fn assert_whole(chip: &mut impl Terminal) {
    assert!(chip.read_to_prompt().contains("error 11 ERR.INTERRUPT"));
    let state = chip.ask("r@ a b - 2 u< mixed .s 0 'a set 0 'b set 1 throw");
    let rest = state.strip_prefix("[\"kept\" 5 6 8 -1 ").unwrap_or_else(|| panic!("{state}"));
    let mixed = rest.split(']').next().unwrap();
    assert!(mixed == "\"text\"" || mixed.parse::<u32>().is_ok(), "{state}");
}

fn interrupt_each_instruction<C: Stepped>(target: &'static Target, programs: &[&str]) {
    let many = if target.layout.width == Width::Bits16 { 32_000 } else { 1_000_000_000 };
    let check = |program: &&str| {
        let source = Source::new("test", &format!("{PRELUDE} 'MANY {many} def\n{program}"));
        let build = frothc::compile(&source, &Options::new(target)).unwrap();
        let mut chip = C::boot(&build.firmware);
        chip.read_to_prompt();
        chip.enter("\"kept\" 5 6 8 >r");
        let start = |chip: &mut C| {
            chip.send(b"spin\r");
            chip.let_start();
        };
        start(&mut chip);
        let is_native = |address: &Addr| build.native.code.contains(address);
        let instructions: BTreeSet<_> = chip.trace().into_iter().filter(is_native).collect();
        assert!(instructions.len() > 10, "{}", instructions.len());
        for instruction in instructions {
            assert!(chip.interrupt_at(instruction), "the interrupt comes at {instruction:?}");
            assert_whole(&mut chip);
            start(&mut chip);
        }
    };
    check_all(programs, |program| program.to_string(), check);
}

#[test]
fn thumb_is_whole_after_an_interrupt_at_each_instruction() {
    interrupt_each_instruction::<Emulated<frothc::device::Pico>>(&RP2040, &PROGRAMS);
}

#[test]
fn rv32_is_whole_after_an_interrupt_at_each_instruction() {
    interrupt_each_instruction::<Emulated<Pico2>>(&RP2350_RISCV, &PROGRAMS);
}

#[test]
fn avr_is_whole_after_an_interrupt_at_each_instruction() {
    interrupt_each_instruction::<Avr>(&ATMEGA2560, &PROGRAMS);
}

/// It has no safe points, so its code really is stopped there.
#[test]
fn an_uno_is_whole_after_an_interrupt_at_each_instruction() {
    interrupt_each_instruction::<Avr>(&ATMEGA328P, &PROGRAMS[..3]);
}

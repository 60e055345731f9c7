//! An interrupt at every instruction of native code leaves the machine whole.

use frothc::Options;
use frothc::source::Source;
use frothc_emulator::{Pico, State};
use frothc_targets::RP2040;
use frothc_tests::check_all;
use std::collections::BTreeSet;
use std::ops::Range;

const PRELUDE: &str =
    "'a 0 def 'b 0 def 'mixed 0 def 'cells 4 array def 'hook [ ] def : rehook 'hook set ;";

/// Each counts `a` and then `b`, so `a` is never more than one ahead.
const PROGRAMS: [&str; 4] = [
    ": spin 1 2 1000000000 [ a 1 + 'a set over + swap 3 / b 1 + 'b set ] times ;",
    "'text \"text\" def : spin 1000000000 [ a 1 + 'a set text 'mixed set a 'mixed set a 'b set ] times ;",
    ": down dup 0 > [ 1 - down 1 + dup cells 1 a! ] when ;
     : spin 1000000000 [ a 1 + 'a set 5 down drop a 'b set ] times ;",
    ": spin >r 7 1000000000 [ a 1 + 'a set swap hook [ 1 0 / ] try drop swap a 'b set ] times r> ;",
];

fn ask(pico: &mut Pico, line: &str) -> String {
    pico.send(line.as_bytes());
    assert_eq!(pico.run_until_idle(1 << 26).unwrap(), State::Idle);
    String::from_utf8(pico.take_output()).unwrap()
}

/// Starts the program, and gives the instructions of its loop.
fn spin(pico: &mut Pico, code: &Range<u32>) -> BTreeSet<u32> {
    pico.send(b"spin\r");
    pico.run(300_000).unwrap();
    let step = |_| pico.run(1).map(|()| pico.pc()).ok().filter(|pc| code.contains(pc));
    (0..4000).filter_map(step).collect()
}

fn assert_whole_after_interrupt(pico: &mut Pico, at: u32) {
    assert!((0..4000).any(|_| pico.run(1).is_ok() && pico.pc() == at));
    pico.send_at_once(b"\x03");
    pico.run(1).unwrap();
    assert!(pico.is_in_handler(), "the interrupt comes at {at:#x}");
    assert!(ask(pico, "").contains("error 11 ERR.INTERRUPT"));
    let state = ask(pico, "r@ a b - 2 u< mixed .s 0 'a set 0 'b set 1 throw\r");
    let (_, rest) = state.split_once("[\"kept\" 5 6 8 -1 ").unwrap_or_else(|| panic!("{state}"));
    let mixed = rest.split(']').next().unwrap();
    assert!(mixed == "\"text\"" || mixed.parse::<u16>().is_ok(), "{state}");
}

#[test]
fn the_machine_is_whole_after_an_interrupt_at_each_instruction() {
    let check = |program: &&str| {
        let source = Source::new("test", &format!("{PRELUDE}\n{program}"));
        let build = frothc::compile(&source, &Options::new(&RP2040)).unwrap();
        let code = build.native.code.start.0 as u32..build.native.code.end.0 as u32;
        let mut pico = Pico::new(&build.firmware.image().bytes);
        ask(&mut pico, "");
        ask(&mut pico, "\"kept\" 5 6 8 >r\r");
        let instructions = spin(&mut pico, &code);
        assert!(instructions.len() > 10);
        for &at in &instructions {
            assert_whole_after_interrupt(&mut pico, at);
            spin(&mut pico, &code);
        }
    };
    check_all(&PROGRAMS, |program| program.to_string(), check);
}

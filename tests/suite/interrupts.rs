//! An interrupt at every instruction of native code leaves the machine whole.

use frothc::Options;
use frothc::source::Source;
use frothc_emulator::{Pico, State};
use frothc_targets::RP2040;
use frothc_tests::check_all;
use std::collections::BTreeSet;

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
    while pico.run_until_idle(1 << 24).unwrap() == State::Busy {}
    String::from_utf8(pico.take_output()).unwrap()
}

/// Sends Ctrl-C, and gives the instruction that the chip was at when it took that in.
fn interrupt(pico: &mut Pico) -> u32 {
    pico.send(b"\x03");
    loop {
        let pc = pico.pc();
        pico.run(1).unwrap();
        if pico.is_in_handler() {
            return pc;
        }
    }
}

#[test]
fn the_machine_is_whole_after_an_interrupt_at_each_instruction() {
    check_all(
        &PROGRAMS,
        |program| program.to_string(),
        |program| {
            let build = frothc::compile(
                &Source::new("test", &format!("{PRELUDE}\n{program}")),
                &Options::new(&RP2040),
            )
            .unwrap();
            let code = build.native.code.start.0 as u32..build.native.code.end.0 as u32;
            let mut pico = Pico::new(&build.firmware.image().bytes);
            ask(&mut pico, "");
            ask(&mut pico, "\"kept\" 5 6 8 >r\r");
            let (mut reached, mut interrupted) = (BTreeSet::new(), BTreeSet::new());
            for delay in 0.. {
                assert!(delay < 5000, "never stopped at {:x?}", reached.difference(&interrupted));
                pico.send(b"spin\r");
                pico.run(300_000).unwrap();
                for _ in 0..if delay == 0 { 5000 } else { delay } {
                    pico.run(1).unwrap();
                    reached.extend(Some(pico.pc()).filter(|pc| code.contains(pc)));
                }
                interrupted.insert(interrupt(&mut pico));
                assert!(ask(&mut pico, "").contains("error 11 ERR.INTERRUPT"));
                let state = ask(&mut pico, "r@ a b - 2 u< mixed .s 0 'a set 0 'b set 1 throw\r");
                let rest =
                    state.split_once("[\"kept\" 5 6 8 -1 ").unwrap_or_else(|| panic!("{state}")).1;
                let mixed = rest.split(']').next().unwrap();
                assert!(mixed == "\"text\"" || mixed.parse::<u16>().is_ok(), "{state}");
                if reached.is_subset(&interrupted) {
                    assert!(reached.len() > 10);
                    break;
                }
            }
        },
    );
}

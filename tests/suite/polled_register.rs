//! Native code polls a register that mirrors the attention cell. A timer is set again only once its
//! handler has run, so these loops never end if the mirror misses a single request.

use frothc_targets::{ATMEGA2560, RP2040, RP2350, RP2350_RISCV, RV32_VIRT};
use frothc_tests::avr::Avr;
use frothc_tests::{Emulated, Terminal, check_all};

const SOURCE: &str = "'beats 0 def  : beat beats 1 + 'beats set ;
    : start 0 'beats set  1 'beat every ;
    : waiting? ( -- flag ) beats 25 < ;
    : fib ( n -- m ) dup 2 < [ ] [ dup 1 - fib swap 2 - fib + ] if ;
    : risky ( n -- ) fib 1 and [ 7 throw ] when ;
    : adding ( a b c d e f -- a b c d e f )
        0 'beats set [ waiting? ] [ 1 + swap 1 + swap ] while - 0 ;
    : dividing ( a b -- r ) 0 'beats set [ waiting? ] [ 2dup /mod + 0 = [ 1 + ] when ] while + ;
    : serving 0 'beats set [ waiting? ] [ ticks.us drop ] while ;
    : recursing 0 'beats set [ waiting? ] [ 8 fib 21 <> [ 9 throw ] when ] while ;
    : catching ( n -- n ) 0 'beats set [ waiting? ] [ [ dup risky ] catch drop ] while ;";

fn run_each_loop(device: &mut impl Terminal) {
    device.enter("start");
    assert_eq!(device.ask("1 2 3 4 9 5 adding"), "[1 2 3 4 4 0]");
    device.enter("2drop 2drop 2drop");
    assert_eq!(device.ask("100 7 dividing serving recursing"), "[107]");
    assert_eq!(device.ask("4 catching"), "[107 4]");
}

#[test]
fn no_request_for_attention_is_lost_and_no_register_changes() {
    check_all(
        &[&RP2040, &RP2350, &RP2350_RISCV, &RV32_VIRT],
        |target| target.name.to_owned(),
        |target| run_each_loop(&mut Emulated::compiled(target, SOURCE)),
    );
    run_each_loop(&mut Avr::compiled(&ATMEGA2560, SOURCE));
}

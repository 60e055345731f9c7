//! The conformance cases and the first example, on the emulated Pico.

use froth_runtime::value::Width;
use frothc_targets::RP2040;
use frothc_tests::pico::{CYCLES_PER_MS, uf2};
use frothc_tests::{Pico, Terminal, cases, repository};

#[test]
fn cases_pass_when_typed() {
    cases::check(Width::Bits32, |case| {
        let mut pico = Pico::bare();
        pico.enter(&case.source);
        case.answers_at(&mut pico)
    });
}

#[test]
fn cases_pass_when_compiled() {
    cases::check(Width::Bits32, |case| case.answers_at(&mut Pico::compiled(&case.source)));
}

#[test]
fn blink_boots_and_can_be_patched() {
    let source = std::fs::read_to_string(repository("examples/blink.froth")).unwrap();
    let mut pico = Pico::flashed(&uf2(&source));
    let half_periods = |pico: &mut Pico| -> Vec<u64> {
        pico.take_gpio();
        pico.run_ms(2700);
        let mut events = pico.take_gpio();
        events.retain(|event| event.pin == RP2040.led);
        let edges: Vec<_> = events.iter().skip_while(|event| !event.high).take(4).collect();
        edges
            .windows(2)
            .map(|pair| (pair[1].cycle - pair[0].cycle + 9999) / CYCLES_PER_MS)
            .collect()
    };
    pico.boot();
    assert_eq!(half_periods(&mut pico), [500; 3]);
    assert!(pico.interrupt().contains("error 11 ERR.INTERRUPT"));
    assert!(pico.ask("'pause see").contains("500"));
    pico.enter(": pause 100 ms ;");
    pico.send(b"blink-forever\r");
    assert_eq!(half_periods(&mut pico), [100; 3]);
}

#[test]
fn the_runtime_takes_at_most_96_kb() {
    let runtime = frothc::firmware::RuntimeElf::parse(RP2040.runtime).unwrap();
    let bytes = runtime.end().since(runtime.start());
    assert!(bytes <= 96 << 10, "{bytes} bytes");
}

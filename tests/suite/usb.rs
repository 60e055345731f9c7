//! The Picos' USB device, as a computer sees it. console.rs has what a terminal sees.

use froth_runtime::board::Pin;
use frothc_targets::{RP2040, RP2350, RP2350_RISCV, Target};
use frothc_tests::pico::{BARE_UF2, CYCLES_PER_MS, uf2};
use frothc_tests::pico2::Pico2;
use frothc_tests::usb::{OnUsb, Reply, Request};
use frothc_tests::{Pico, Port, Terminal, check_all, emulated};
use serde_json::json;

const RASPBERRY_PI: u16 = 0x2E8A;
const RESET_INTERFACE: u16 = 2;
const INTO_BOOT_LOADER: Request = Request(0x21, 1);
const INTO_FIRMWARE: Request = Request(0x21, 2);
/// In the value of a request for the boot loader.
const HAS_LED: u16 = 1 << 8;
/// The boot loader's two interfaces.
const DRIVE: [u8; 3] = [8, 6, 0x50];
const PICOBOOT: [u8; 3] = [0xFF, 0, 0];

/// Runs `test` at the USB prompt of each chip and kind of core.
fn on_each_chip(test: impl Fn(&mut dyn OnUsb, &Target) + Sync) {
    let on_chip = |&target: &&'static Target| {
        if target.name == RP2040.name {
            return test(&mut Pico::bare_on(Port::Usb), target);
        }
        let mut pico = Pico2::boot(target, &emulated::firmware(target, "").image().bytes);
        pico.read_to_prompt();
        test(&mut pico, target);
    };
    check_all(&[&RP2040, &RP2350, &RP2350_RISCV], |target| target.name.to_owned(), on_chip);
}

#[test]
fn it_has_its_chips_product_id_and_serial_number() {
    on_each_chip(|pico, target| {
        // The serial numbers are those that the emulators give the flash chip, and the RP2350.
        let (product, serial_number) = match target.name {
            "rp2040" => (0x000A, "E6605838034B7A2F"),
            _ => (0x0009, "0D6091C5034B7A2F"),
        };
        assert_eq!(pico.ids(), (RASPBERRY_PI, product));
        assert_eq!(pico.serial_number(), serial_number);
        let device = pico.descriptor(1, 0);
        assert_eq!([pico.string(device[14]), pico.string(device[15])], ["frothc", "Froth"]);
        assert_eq!(device[2..7], [0x00, 0x02, 0xEF, 2, 1], "USB 2.0, with associated interfaces");
        assert_eq!(pico.interfaces(), [[2, 2, 0], [10, 0, 0], [0xFF, 0, 1]]);
    });
}

fn assert_in_boot_loader(pico: &mut Pico, interfaces: &[[u8; 3]]) {
    pico.run_ms(30);
    assert_eq!(pico.ids(), (RASPBERRY_PI, 0x0003));
    assert_eq!(pico.interfaces(), interfaces);
}

#[test]
fn picotool_can_start_the_boot_loader_without_its_drive() {
    let mut pico = Pico::bare_on(Port::Usb);
    pico.send(b"[ true ] [ ] while\r");
    pico.read_until(&["\n"]);
    assert_eq!(pico.command(INTO_BOOT_LOADER, 1, RESET_INTERFACE), Reply::DONE);
    assert_in_boot_loader(&mut pico, &[PICOBOOT]);
}

#[test]
fn the_1200_baud_touch_starts_the_whole_boot_loader() {
    let mut pico = Pico::bare_on(Port::Usb);
    pico.set_usb_baud(1200);
    assert_in_boot_loader(&mut pico, &[DRIVE, PICOBOOT]);
}

#[test]
fn the_pico_2_passes_each_request_for_the_boot_loader_to_its_rom() {
    const LED_IS_ACTIVE_LOW: u16 = 1 << 7;
    for target in [&RP2350, &RP2350_RISCV] {
        let mut pico = Pico2::boot(target, &emulated::firmware(target, "").image().bytes);
        let mut outcome = |ask: fn(&mut Pico2)| {
            pico.power_cycle();
            ask(&mut pico);
            pico.pass_ms(50);
            pico.boot_loader_request()
        };
        assert_eq!(outcome(|pico| pico.set_host(json!({"baud": 1200}))), Some([0, 0]));
        let no_drive = outcome(|pico| {
            let value = 7 << 9 | HAS_LED | LED_IS_ACTIVE_LOW | 1;
            assert_eq!(pico.command(INTO_BOOT_LOADER, value, RESET_INTERFACE), Reply::DONE);
        });
        assert_eq!(no_drive, Some([0x31, 7]));
    }
}

#[test]
fn picotool_can_name_a_pin_for_the_boot_loaders_led() {
    for (pin, driven) in [(7, vec![Pin(7)]), (100, vec![])] {
        let mut pico = Pico::bare_on(Port::Usb);
        pico.take_gpio();
        pico.command(INTO_BOOT_LOADER, pin << 9 | HAS_LED, RESET_INTERFACE);
        assert_in_boot_loader(&mut pico, &[DRIVE, PICOBOOT]);
        let mut pins: Vec<_> = pico.take_gpio().iter().map(|event| event.pin).collect();
        pins.dedup();
        assert_eq!(pins, driven);
    }
}

#[test]
fn picotool_can_restart_the_firmware() {
    on_each_chip(|pico, _| {
        pico.enter(": gone ;");
        assert_eq!(pico.command(INTO_FIRMWARE, 0, RESET_INTERFACE), Reply::DONE);
        assert!(pico.read_to_prompt().starts_with("Froth "));
        assert!(pico.ask("gone").starts_with("error 3 "));
    });
}

#[test]
fn a_request_that_it_does_not_have_changes_nothing() {
    on_each_chip(|pico, _| {
        pico.enter(": kept 5 ;");
        for (request, index) in [
            (Request(0x21, 3), RESET_INTERFACE),
            (INTO_BOOT_LOADER, 0),
            (INTO_FIRMWARE, 7),
            (Request(0x40, 1), RESET_INTERFACE),
            (Request(0x00, 7), 0),
        ] {
            assert_eq!(pico.command(request, 0, index), Reply::Stall, "{request:x?}");
        }
        assert_eq!(pico.ask("kept"), "[5]");
    });
}

#[test]
fn a_request_that_is_too_long_does_not_stop_the_program() {
    let mut pico = Pico::bare_on(Port::Usb);
    assert_eq!(pico.transfer(Request(0x21, 0x20), [0; 3], &[0; 200]), Reply::Timeout);
    assert_eq!(pico.ask("1 2 +"), "[3]");
}

/// The host fails the test if a packet has the wrong toggle.
#[test]
fn data_toggles_start_again_when_the_hosts_do() {
    const CLEAR_HALT: Request = Request(0x02, 1);
    const SET_CONFIGURATION: Request = Request(0x00, 9);
    on_each_chip(|pico, _| {
        for (request, value, index) in
            [(CLEAR_HALT, 0, 0x01), (CLEAR_HALT, 0, 0x82), (SET_CONFIGURATION, 1, 0)]
        {
            // A key and its echo are one packet each way, so this meets both toggles.
            for waiting in [false, false, true, true] {
                pico.set_host(json!({"reading": !waiting}));
                pico.send(b"7");
                pico.pass_ms(1);
                assert_eq!(pico.command(request, value, index), Reply::DONE);
                pico.set_host(json!({"reading": true}));
                assert_eq!(pico.read_until(&["7"]), "7");
            }
            assert_eq!(pico.ask(" ."), "7777 \n[]");
        }
    });
}

#[test]
fn a_sleeping_host_holds_nothing_back_and_is_greeted_when_it_wakes() {
    on_each_chip(|pico, _| {
        pico.send(b"5 ms ticks.ms 30 [ 12345 . ] times ticks.ms swap - 100 <\r");
        pico.read_until(&["\n"]);
        pico.suspend_bus(true);
        pico.pass_ms(200);
        pico.suspend_bus(false);
        assert!(pico.read_to_prompt().starts_with("Froth "));
        assert_eq!(pico.ask("."), "-1 \n[]");
    });
}

#[test]
fn the_console_outlasts_a_reset_of_the_bus() {
    on_each_chip(|pico, _| {
        pico.enter("40");
        pico.reset_bus();
        assert!(pico.read_to_prompt().starts_with("Froth "));
        assert_eq!(pico.ask("2 +"), "[42]");
    });
}

/// The longest time between two changes of a pin, in microseconds.
fn longest_gap(pico: &mut Pico, ms: u64) -> u64 {
    pico.take_gpio();
    let start = pico.status().cycles;
    pico.run_ms(ms);
    let changes = pico.take_gpio().into_iter().filter(|event| event.pin == Pin(2));
    let mut times: Vec<_> = [start].into_iter().chain(changes.map(|event| event.cycle)).collect();
    times.push(pico.status().cycles);
    times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap() * 1000 / CYCLES_PER_MS
}

const PULSE: &str =
    ": pulse 2 1 gpio.mode [ true ] [ 2 1 gpio.write 50 us 2 0 gpio.write 50 us ] while ;";

#[test]
fn input_that_is_held_back_does_not_hold_up_the_program() {
    let mut pico = Pico::at_prompt(&uf2(PULSE), Port::Usb);
    pico.send(&[&b"pulse\r"[..], &[b' '; 20_000]].concat());
    pico.run_ms(60);
    assert!(pico.status().unsent > 0);
    assert!(longest_gap(&mut pico, 10) < 100);
}

#[test]
fn an_early_rp2040_is_found_behind_a_busy_hub() {
    const GPIO15: &str = "0x4001407C @ . 0x4001C040 @ .";
    let mut pico = Pico::flashed(&BARE_UF2);
    pico.port = Port::Usb;
    pico.set_host(json!({"busyHub": true}));
    pico.reboot();
    pico.enter("15 2 gpio.mode");
    let before = pico.ask(GPIO15);
    pico.reset_bus();
    pico.read_to_prompt();
    assert_eq!(pico.ask(GPIO15), before);
}

#[test]
fn a_reset_of_the_bus_stops_the_program_for_a_millisecond_at_most() {
    for (revision, longest) in [(1, 1000), (2, 150)] {
        let mut pico = Pico::flashed(&uf2(PULSE));
        pico.operate(json!({"op": "configure", "settings": {"revision": revision}}));
        pico.port = Port::Usb;
        pico.reboot();
        pico.send(b"pulse\r");
        pico.run_ms(3);
        pico.reset_bus();
        let gap = longest_gap(&mut pico, 20);
        assert!(gap <= longest, "{gap} µs on revision {revision}");
        assert!(pico.interrupt().contains("ERR.INTERRUPT"));
    }
}

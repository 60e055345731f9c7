//! `frothc flash --safe-boot`, for a board that has only its USB cable.

use frothc_targets::{RP2350, RP2350_RISCV};
use frothc_tests::pico::Stop;
use frothc_tests::pico2::Pico2;
use frothc_tests::usb::OnUsb;
use frothc_tests::{Pico, Port, Terminal, check_all, cli};
use serde_json::json;

const PROGRAM: &str = ": autorun 42 . ;";

#[test]
fn it_gets_past_a_snapshot_that_turns_usb_off_and_does_so_once() {
    const RESET_USB: &str = "0x1000000 0x4000E000 !";
    let plain = cli::flashed_uf2(PROGRAM, &[]);
    let mut pico = Pico::at_prompt(&plain, Port::Usb);
    pico.enter(&format!(": kept 7 ; : autorun -1 0xE000E180 ! {RESET_USB} ; save"));
    let flash = pico.flash();

    // A computer takes longer to open the port than the Pico waits for an interrupt.
    let plug_in = |pico: &mut Pico| {
        pico.set_host(json!({"open": false}));
        pico.boot();
        pico.run_ms(1000);
        pico.set_host(json!({"open": true}));
    };
    plug_in(&mut pico);
    pico.send(b"\x03\x03");
    assert_eq!(pico.run_until(&["> "]), Stop::Limit);

    pico.load_uf2(&cli::flashed_uf2(PROGRAM, &["--safe-boot"]));
    plug_in(&mut pico);
    pico.read_to_prompt();
    assert!(pico.flash() == flash, "the request is gone, and the snapshot is not");
    assert!(pico.ask("kept").starts_with("error 3 "));
    pico.enter("restore : autorun kept . ; save");
    assert!(pico.reboot().ends_with("\n7 "));
}

#[test]
fn it_works_on_the_pico_2() {
    let image = |target: &str, flags: &[&str]| -> Vec<u8> {
        let uf2 = cli::flashed_uf2(PROGRAM, &[&["--target", target], flags].concat());
        uf2.as_chunks::<512>().0.iter().flat_map(|block| &block[32..288]).copied().collect()
    };
    check_all(
        &[&RP2350, &RP2350_RISCV],
        |target| target.name.to_owned(),
        |target| {
            let mut pico = Pico2::boot(target, &image(target.name, &[]));
            pico.read_to_prompt();
            pico.enter(": autorun bootsel ; save");
            pico.power_cycle();
            pico.pass_ms(200);
            assert!(pico.boot_loader_request().is_some());
            pico.load(&image(target.name, &["--safe-boot"]));
            pico.power_cycle();
            assert!(!pico.read_to_prompt().contains("42 "));
            pico.enter("wipe");
            pico.power_cycle();
            assert!(pico.read_to_prompt().ends_with("\n42 "));
        },
    );
}

#[test]
fn it_is_refused_where_there_is_no_safe_boot_to_ask_for() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("p.froth"), PROGRAM).unwrap();
    for (flag, reason) in
        [("--no-repl", "cannot be used with"), ("-tatmega328p", "needs an RP2040")]
    {
        let mut flash = cli::frothc();
        flash.current_dir(&folder).args(["flash", "p.froth", "--safe-boot", flag]);
        let output = flash.args(["--port", "no-port", "--drive", "no-drive"]).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && errors.contains(reason), "{errors}");
    }
}

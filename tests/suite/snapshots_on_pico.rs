//! Snapshots in the Pico's flash, written through the real boot ROM with real erase times.

use frothc_tests::pico::{Stop, uf2};
use frothc_tests::{Pico, Port, Terminal};

#[test]
fn a_patch_survives_a_reboot_and_a_new_firmware() {
    let firmware = |gain| uf2(&format!(": gain {gain} ; : scale gain * ; : square dup * ;"));
    let (old, new) = (firmware(2), firmware(3));
    for port in Port::BOTH {
        let mut pico = Pico::at_prompt(&old, port);
        pico.enter(": gain 10 ;\nsave\n: gain 11 ;");
        assert!(!pico.reboot().contains("warning"));
        assert_eq!(pico.ask("4 scale ."), "40 \n[]");
        assert!(pico.ask("info").contains("snapshot: generation 1, "));

        pico.load_uf2(&new);
        let greeting = pico.reboot();
        let warned = greeting.contains("warning: the snapshot hides this firmware's new gain");
        assert!(warned || port == Port::Usb, "{greeting}");
        assert_eq!(pico.ask("4 scale wipe 4 scale"), "[40 12]");
        assert!(pico.flash()[(2 << 20) - (256 << 10)..].iter().all(|&byte| byte == 0xFF));
    }
}

#[test]
fn restore_switches_off_only_the_native_code_that_a_patch_affects() {
    let source = ": gain 2 ; : scale gain * ; : square dup * ; 'n 0 def : bump n 1 + 'n set ;
        : reload 5 scale restore 5 scale ;";
    let mut pico = Pico::compiled(source);
    let forms = |pico: &mut Pico| pico.ask("'scale slot-info 'square slot-info 'bump slot-info");
    let built = forms(&mut pico);
    pico.enter("'old 'scale get def bump\n: gain 10 ;\nsave");
    let patched = forms(&mut pico);
    pico.reboot();
    assert_eq!(forms(&mut pico), patched);
    assert_eq!(pico.ask("bump n 'old get 'scale get ="), "[2 -1]");
    assert_eq!(pico.ask("2drop wipe"), "[]");
    assert_eq!(forms(&mut pico), built);
    pico.enter(": gain 7 ; save : gain 2 ;");
    assert_eq!(pico.ask("reload"), "[10 35]");
}

#[test]
fn a_power_cut_in_any_phase_leaves_the_old_snapshot_or_the_new() {
    const SECTOR: u64 = 4096;
    const PAGE: u64 = 256;
    let save = |n| format!("'v {n} def 'b 4200 buffer def {n} b 4199 b! save");
    let mut pico = Pico::bare();
    (1..=2).for_each(|n| pico.enter(&save(n)));
    let before = pico.flash();
    pico.reboot();
    pico.enter(&save(3));
    let total = pico.status().flash_bytes_written;
    // Unsealing, erasing, the body, the second sector, the header and the seal.
    let second_erase = PAGE + 2 * SECTOR;
    let (header, seal) = (total - 2 * PAGE, total - PAGE);
    let cuts = [0, 1, PAGE + 7, PAGE + SECTOR + 20, second_erase + 99, header - 200, header + 8];
    for cut in cuts.into_iter().chain([seal, seal + 1]) {
        pico.set_flash(&before);
        pico.reboot();
        pico.cut_power_after(cut);
        pico.send(format!("{}\r", save(3)).as_bytes());
        assert_eq!(pico.run_ms(1000), Stop::PowerCut);
        let greeting = pico.reboot();
        assert!(!greeting.contains("error"), "cut at {cut}: {greeting}");
        let expected = if cut > seal { "[3 3]" } else { "[2 2]" };
        assert_eq!(pico.ask("v b 4199 b@"), expected, "cut at {cut}");
    }
}

#[test]
fn input_during_an_erase_is_kept() {
    for port in Port::BOTH {
        let mut pico = Pico::bare_on(port);
        pico.enter("save\nsave");
        let sum = "1 + ".repeat(200);
        pico.send(format!("save\r0 {sum} . 42 .hex\r").as_bytes());
        assert!(pico.read_until(&["0x2A", "error"]).contains("200 0x2A"));
        assert_eq!(pico.status().uart_overruns, 0);
    }
}

#[test]
fn a_safe_boot_skips_a_saved_autorun_that_never_ends() {
    let mut pico = Pico::bare();
    pico.enter(": autorun [ true ] [ ] while ;\nsave");
    pico.boot();
    pico.run_ms(50);
    assert!(pico.interrupt().contains("safe boot"));
    assert!(pico.ask("autorun").contains("ERR.UNDEF"));
    assert_eq!(pico.ask("restore 'autorun get q.len"), "[3]");
}

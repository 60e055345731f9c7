//! The Pico's runtime takes its facts about the board from the record that frothc rewrites.

use frothc_targets::chips::rp_board::{BoardRecord, Pll};
use frothc_targets::chips::rp2040::{DEFAULT_BOARD, FLASH};
use frothc_targets::{RP2040, symbols};
use frothc_tests::pico::BARE_UF2;
use frothc_tests::usb::OnUsb;
use frothc_tests::{Pico, Terminal, emulated};

fn with_record(record: BoardRecord) -> Pico {
    let firmware = emulated::firmware(&RP2040, "");
    let (mut flash, bytes) = (firmware.image().bytes, record.to_bytes());
    let at = firmware.runtime.address(symbols::BOARD).unwrap().since(FLASH);
    assert_eq!(flash[at..][..bytes.len()], DEFAULT_BOARD.to_bytes());
    flash[at..][..bytes.len()].copy_from_slice(&bytes);
    let mut pico = Pico::flashed(&BARE_UF2);
    pico.set_flash(&flash);
    pico
}

#[test]
fn snapshots_and_the_uarts_divisor_follow_it() {
    const BANKS: usize = 1 << 20;
    let mut pico = with_record(BoardRecord {
        system_pll: Pll { postdiv2: 4, ..DEFAULT_BOARD.system_pll },
        snapshot_banks: FLASH.plus(BANKS).0 as u32,
        ..DEFAULT_BOARD
    });
    pico.reboot();
    // 62.5 MHz is 16 times 115200 baud, 33.9 times over.
    assert_eq!(pico.ask("0x40034024 @ ."), "33 \n[]");
    pico.enter(": kept 5 ; save");
    let last_written = pico.flash().iter().rposition(|&byte| byte != 0xFF).unwrap();
    assert!((BANKS..BANKS + 4096).contains(&last_written), "{last_written:#x}");
    pico.reboot();
    assert_eq!(pico.ask("kept"), "[5]");
}

#[test]
fn settings_that_the_chip_lacks_lead_to_the_boot_loader() {
    let usb_pll = Pll { refdiv: 0, ..DEFAULT_BOARD.usb_pll };
    let mut pico = with_record(BoardRecord { usb_pll, ..DEFAULT_BOARD });
    pico.boot();
    pico.run_ms(30);
    assert_eq!(pico.ids(), (0x2E8A, 0x0003));
}

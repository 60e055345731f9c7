use super::*;
use crate::chips::rp_board::Pll;
use crate::chips::{rp2040, rp2350};

fn child(parent: &str, keys: &str) -> Result<Board, BoardError> {
    Board::parse("b.toml", &format!("inherits = '{parent}'\n{keys}"))
}

fn load(files: &[(&str, &str)]) -> Result<Board, BoardError> {
    Board::load(Path::new(files[0].0), |path| {
        let file = files.iter().find(|(name, _)| Path::new(name) == path);
        file.map(|(_, text)| (*text).to_owned()).ok_or(io::ErrorKind::NotFound.into())
    })
}

#[test]
fn the_bundled_boards_have_their_makers_facts() {
    let facts = |board: &'static Board| {
        let (led, button) = (board.led.pin(), board.boot_button().and_then(Wire::pin));
        let pins = [led, button].map(|pin| pin.map(|pin| pin.0));
        (board.name(), board.chip.name, pins, board.flash_bytes, board.boot2().is_some())
    };
    assert_eq!(
        Board::bundled().iter().map(facts).collect::<Vec<_>>(),
        [
            ("pico", "rp2040", [Some(25), None], 2 << 20, false),
            ("pico-w", "rp2040", [None, None], 2 << 20, false),
            ("pico2", "rp2350", [Some(25), None], 4 << 20, false),
            ("pico2-w", "rp2350", [None, None], 4 << 20, false),
            ("feather-rp2040", "rp2040", [Some(13), Some(4)], 8 << 20, true),
            ("rp2040-zero", "rp2040", [None, None], 2 << 20, true),
            ("xiao-rp2040", "rp2040", [Some(25), None], 2 << 20, false),
            ("uno", "atmega328p", [Some(13), None], 32_256, false),
            ("nano", "atmega328p", [Some(13), None], 30_720, false),
            ("mega", "atmega2560", [Some(13), None], 253_952, false),
        ]
    );
}

#[test]
fn every_file_in_the_folder_is_bundled() {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/boards")).unwrap();
    assert_eq!(files.count(), BUNDLED.len());
}

#[test]
fn the_manual_has_every_key_board_and_loader() {
    let page = include_str!("../../../docs/boards.md");
    for name in keys::names().chain(BUNDLED.iter().map(|board| board.0)) {
        assert!(page.contains(&format!("\n| `{name}` |")), "{name}");
    }
    for loader in &boot2::LOADERS {
        assert!(page.contains(&format!("`{}`", loader.name)), "{}", loader.name);
    }
}

#[test]
fn a_board_is_written_as_it_is_read() {
    let odd = "led.absent = 'a \"b\" \\ é'\nboot_button = false\ncrystal = '10MHz'\nflash = '1M'";
    let others = [child("pico", odd), child("uno", "flashing.programmer = 'usbtiny'")];
    let boards = Target::all().map(Board::of_chip).chain(Board::bundled().iter().cloned());
    for board in boards.chain(others.map(Result::unwrap)) {
        let again = Board::parse(board.name(), &board.to_toml()).unwrap();
        assert_eq!(format!("{again:?}"), format!("{:?}", Board { is_chip: false, ..board }));
    }
}

#[test]
fn a_file_inherits_from_one_beside_it() {
    let board = load(&[
        ("a/lamp.toml", "\u{feff}inherits = 'base/maker.toml'\r\nled = 0x7\r\n"),
        ("a/base/maker.toml", "inherits = 'big.toml'\nboot_button = 3\nled = 1"),
        ("a/base/big.toml", "inherits = 'pico-w'\nflash = '16 MiB'"),
    ]);
    let board = board.unwrap();
    let wires: Vec<_> = board.wires().map(|(word, wire)| (word, wire.pin())).collect();
    assert_eq!(wires, [(LED_BUILTIN, Some(Pin(7))), (BOOT_BUTTON, Some(Pin(3)))]);
    assert_eq!((board.name(), board.flash_bytes), ("lamp.toml", 16 << 20));
    assert!(!load(&[("./rp2040", "inherits = 'rp2040'")]).unwrap().is_chip());
}

#[test]
fn a_broken_lineage_blames_the_file_at_fault() {
    let error = |files: &[_]| load(files).unwrap_err().to_string();
    let a = ("a.toml", "inherits = 'b.toml'");
    assert_eq!(
        error(&[a, ("b.toml", "\ninherits = 'a.toml'")]),
        "b.toml:2: boards inherit in a circle: a.toml -> b.toml -> a.toml"
    );
    assert!(error(&[a]).starts_with("a.toml:1: cannot read b.toml"));
    assert!(error(&[a, ("b.toml", "inherits = 'uno'\nled = 20")]).starts_with("b.toml:2: "));
    assert!(error(&[("a.toml", "")]).contains("does not say what it inherits from"));
    assert!(error(&[("a.toml", "inherits = 'picow'")]).ends_with("did you mean `pico-w`?"));
    assert!(error(&[("a.toml", "inherits = 'maker'")]).ends_with("ends in .toml"));
    let endless = Board::load(Path::new("a.toml"), |_| Ok("inherits = 'x/a.toml'".to_owned()));
    assert!(endless.unwrap_err().message().contains("at most 32 files"));
}

#[test]
fn a_bad_value_is_refused_with_its_line_and_cause() {
    for (parent, line, cause) in [
        ("pico", "LED = 7", "no key `LED`; did you mean `led`?"),
        ("pico", "boot-button = 7", "did you mean `boot_button`?"),
        ("pico", "[colour]", "the choices are inherits, summary, led"),
        ("pico", "led = 7 7", "not valid TOML"),
        ("pico", "inherits = 'uno'", "duplicate key"),
        ("pico", "led = '7'", "`led` must be the number of a pin"),
        ("pico", "led = true", "write `led = false`"),
        ("pico", "led = 7.0", "the number of a pin"),
        ("pico", "led = 30", "rp2040 has no pin 30: its pins are 0 to 29"),
        ("pico", "led = -1", "no pin -1"),
        ("pico", "led = 99999999999999999999", "the number of a pin"),
        ("uno", "boot_button = 263", "no pin 263"),
        ("pico", "led.abcent = 'x'", "`led` has no key `abcent`; did you mean `absent`?"),
        ("pico", "summary = \"\\u001b[2J\"", "one line of text"),
        ("pico", "flash = 8", "8 bytes is too small: rp2040 needs at least 512 KB"),
        ("pico2", "flash = '512 KB'", "needs at least 1 MB"),
        ("pico", "flash = '32 MB'", "at most 16 MB"),
        ("pico", "flash = '3 MB'", "not a power of two"),
        ("pico", "flash = '16 Mbit'", "a size such as"),
        ("pico", "flash = '99999999999999999 MB'", "a size such as"),
        ("uno", "flash = '64 KB'", "at most 32 KB"),
        ("uno", "flash = 30", "too small"),
        ("pico", "boot2 = 'w25q80'", "did you mean `w25q080`?"),
        ("pico2", "boot2 = 'w25q080'", "does not apply to the chip rp2350"),
        ("pico", "flash_clock_divider = 3", "an even number"),
        ("pico", "crystal = 12", "a frequency such as"),
        (
            "pico",
            "crystal = '11 MHz'",
            "from a crystal of 11 MHz; it can use these: 5, 6, 8, 9, 10, 12, 15",
        ),
        ("pico", "crystal = '12.288 MHz'", "from a crystal of 12.288 MHz"),
        ("pico2", "crystal = '24 MHz'", "no PLL settings that make 150 MHz"),
        ("nano", "crystal = '8 MHz'", "runs only at 16 MHz, and not at 8 MHz"),
        ("rv32-virt", "crystal = '8 MHz'", "does not apply"),
        ("pico", "crystal_delay_ms = 0", "from 1 to 256"),
        ("pico", "flashing.programmer = 'usbasp'", "must be \"uf2\" on rp2040"),
        ("uno", "flashing = 'uf2'", "on an AVR"),
        ("uno", "flashing = { programmer = 'a', baud = 1 }", "on an AVR"),
        ("uno", "flashing = { boot_loader = 'a', baud = [] }", "a list of speeds"),
    ] {
        let error = child(parent, line).unwrap_err().to_string();
        assert!(error.starts_with("b.toml:2: ") && error.contains(cause), "{line}: {error}");
    }
}

#[test]
fn each_usable_crystal_gives_the_exact_clocks() {
    for (chip, banks) in [("rp2040", rp2040::SNAPSHOT_BANKS), ("rp2350", rp2350::SNAPSHOT_BANKS)] {
        assert_eq!(child(chip, "crystal = 12_000_000").unwrap().record(banks), None);
        for mhz in [5, 6, 8, 9, 10, 15] {
            let board = child(chip, &format!("crystal = '{mhz}.0 MHz'")).unwrap();
            let record = board.record(banks).unwrap();
            let output = |Pll { refdiv, fbdiv, postdiv1, postdiv2 }| {
                let vco = record.crystal_hz / refdiv * fbdiv;
                assert!((750_000_000..=1_600_000_000).contains(&vco));
                vco / postdiv1 / postdiv2
            };
            assert_eq!(record.crystal_hz, mhz * 1_000_000);
            assert_eq!(output(record.system_pll), board.chip.clock_hz);
            assert_eq!(output(record.usb_pll), 48_000_000);
        }
    }
}

#[test]
fn more_flash_does_not_move_the_snapshots() {
    let banks = |flash| child("pico", flash).unwrap().usual_snapshot_banks().unwrap();
    assert_eq!(banks("flash = '16 MB'"), rp2040::SNAPSHOT_BANKS);
    // A smaller chip ignores the upper bits of an address, so this is the same place too.
    assert_eq!(banks("flash = '1 MB'").since(rp2040::FLASH), rp2040::SNAPSHOT_BANKS.0 % (1 << 20));
}

#[test]
fn the_generic_loader_slows_the_flash_unless_told_otherwise() {
    let divider = |keys| child("pico", keys).unwrap().boot2.unwrap().divider;
    assert_eq!(divider("boot2 = 'generic_03h'"), 4);
    assert_eq!(divider("flash_clock_divider = 2\nboot2 = 'generic_03h'"), 2);
}

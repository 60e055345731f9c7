//! Boards as `--target`: the bundled ones, and files of the user's own.

use froth_runtime::board::Pin;
use frothc::Options;
use frothc::firmware::{Firmware, RuntimeElf, custom};
use frothc::output::Format;
use frothc::source::Source;
use frothc_emulator::pico2::Pico2;
use frothc_targets::{Architecture, Board, RP2040, symbols};
use frothc_tests::avr::Avr;
use frothc_tests::{Emulated, Pico, Port, Terminal, check_all, cli};
use serde_json::{Value, json};
use std::fs;
use tempfile::TempDir;

const BLINK: &str =
    "LED_BUILTIN 1 gpio.mode  LED_BUILTIN 1 gpio.write  1 ms  LED_BUILTIN 0 gpio.write";

fn own(text: &str) -> Board {
    Board::parse("own.toml", text).unwrap()
}

fn named(name: &str) -> Board {
    Board::by_name(name).unwrap()
}

fn build(board: &Board, source: &str, options: &Options) -> frothc::Build {
    frothc::compile_for(board, &Source::new("program.froth", source), options).unwrap()
}

fn firmware(board: &Board, source: &str) -> Firmware {
    let build = build(board, source, &Options::new(board.chip()));
    assert_eq!(build.warnings, []);
    build.firmware
}

fn uf2(firmware: &Firmware) -> Vec<u8> {
    Format::Uf2.encode(firmware).unwrap()
}

/// A folder in which frothc runs.
struct Project(TempDir);

impl Project {
    fn with(files: &[(&str, &str)]) -> Self {
        let project = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| project.write(name, text.as_bytes()));
        project
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    /// The exit status, and all that was printed.
    fn run(&self, arguments: &str, input: &str) -> (i32, String) {
        let mut frothc = cli::frothc();
        let output =
            cli::feed(frothc.current_dir(&self.0).args(arguments.split(' ')), input.as_bytes());
        let said = String::from_utf8([output.stderr, output.stdout].concat()).unwrap();
        (output.status.code().unwrap(), said)
    }

    #[track_caller]
    fn expect(&self, arguments: &str, status: i32, parts: &[&str]) {
        let (found, said) = self.run(arguments, "");
        assert!(found == status && parts.iter().all(|part| said.contains(part)), "{found}: {said}");
    }

    fn json(&self, arguments: &str) -> Vec<Value> {
        let (_, said) = self.run(&format!("{arguments} --message-format json"), "");
        said.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// Boots `firmware`, saves a word and cycles the power. Gives the pins that first went high.
fn boot_and_save(firmware: &Firmware) -> Vec<u8> {
    const SAVE: &str = ": kept 42 ;\nsave";
    let (raised, answer) = match firmware.target.architecture {
        Architecture::Avr(_) => {
            let mut avr = Avr::new(firmware);
            avr.read_to_prompt();
            let raised = avr.edges.iter().filter(|edge| edge.1).map(|edge| edge.0 as u8).collect();
            avr.enter(SAVE);
            avr.power_cycle();
            (raised, avr.ask("kept"))
        }
        // The real boot ROM checks the second-stage boot loader's CRC, and then runs it.
        _ if firmware.target.name == RP2040.name => {
            let mut pico = Pico::at_prompt(&uf2(firmware), Port::Uart);
            let raised = pico.take_gpio().into_iter().filter(|event| event.high);
            let raised = raised.map(|event| event.pin.0).collect();
            pico.enter(SAVE);
            pico.reboot();
            (raised, pico.ask("kept"))
        }
        _ => {
            let boot = |flash: &[u8]| {
                let mut pico = Emulated::new(Box::new(Pico2::new(flash).unwrap()));
                pico.device.take_pin_changes();
                pico.read_to_prompt();
                pico
            };
            let mut pico = boot(&firmware.image().bytes);
            let raised = pico.device.take_pin_changes().into_iter().filter(|edge| edge.high);
            let raised = raised.map(|edge| edge.pin).collect();
            pico.enter(SAVE);
            (raised, boot(pico.device.flash()).ask("kept"))
        }
    };
    assert_eq!(answer, "[42]");
    raised
}

#[test]
fn each_bundled_board_boots_blinks_and_saves() {
    let name = |board: &Board| board.name().to_owned();
    check_all(Board::bundled(), name, |board| {
        let (pin, source) = match board.led().pin() {
            Some(Pin(pin)) => (pin, BLINK.to_owned()),
            None => (2, format!("'LED_BUILTIN 2 def {BLINK}")),
        };
        assert_eq!(boot_and_save(&firmware(board, &source)), [pin]);
    });
}

#[test]
fn the_boot_rom_runs_each_second_stage_boot_loader() {
    let loaders = ["w25q080", "generic_03h", "at25sf128a", "gd25q64cs", "is25lp080", "w25x10cl"];
    let usual = firmware(&named("pico"), BLINK).image().bytes;
    check_all(&loaders, ToString::to_string, |loader| {
        let board = own(&format!("inherits = 'pico'\nboot2 = '{loader}'\nflash_clock_divider = 4"));
        let firmware = firmware(&board, BLINK);
        assert_ne!(firmware.image().bytes[..256], usual[..256]);
        assert_eq!(boot_and_save(&firmware), [25]);
    });
}

#[test]
fn a_chips_usual_board_has_the_same_firmware() {
    for (board, chip) in
        [("pico", "rp2040"), ("pico2", "rp2350"), ("uno", "atmega328p"), ("mega", "atmega2560")]
    {
        let (board, chip) = (named(board), named(chip));
        for prompt in [true, false] {
            let options = Options { prompt, ..Options::new(chip.chip()) };
            let [on_board, on_chip] = [&board, &chip].map(|it| build(it, BLINK, &options).firmware);
            assert!(on_board.image() == on_chip.image(), "{}", board.name());
            assert_eq!(on_board.flash, on_chip.flash);
        }
    }
}

#[test]
fn firmware_without_a_prompt_and_a_runtime_of_your_own_get_the_board_too() {
    let board = own("inherits = 'feather-rp2040'\ncrystal_delay_ms = 100");
    let record = board.record(board.usual_snapshot_banks().unwrap()).unwrap().to_bytes();
    let own_runtime = custom::target_with_runtime(&RP2040, RP2040.runtime.to_vec()).unwrap();
    let without_prompt = Options { prompt: false, ..Options::new(&RP2040) };
    for options in
        [Options::new(own_runtime), without_prompt, Options { native: None, ..without_prompt }]
    {
        let firmware = build(&board, BLINK, &options).firmware;
        let elf = Format::Elf.encode(&firmware).unwrap();
        let elf = RuntimeElf::parse(&elf).unwrap();
        assert_eq!(elf.segments()[0].bytes[..256], board.boot2().unwrap());
        let at = elf.address(symbols::BOARD).unwrap().since(RP2040.flash_base);
        assert!(firmware.image().bytes[at..].starts_with(&record));

        let mut pico = Pico::flashed(&uf2(&firmware));
        pico.boot();
        pico.run_ms(1500);
        assert!(pico.take_gpio().iter().any(|event| event.pin == Pin(13) && event.high));
    }
}

#[test]
fn a_runtime_without_a_record_serves_only_the_boards_that_need_none() {
    let mut runtime = RP2040.runtime.to_vec();
    let name = format!("{}\0", symbols::BOARD);
    while let Some(at) = runtime.windows(name.len()).position(|bytes| bytes == name.as_bytes()) {
        runtime[at] = b'X';
    }
    let project =
        Project::with(&[("p.froth", BLINK), ("b.toml", "inherits = 'pico'\nflash = '1M'")]);
    project.write("old.elf", &runtime);
    project.expect("check p.froth --runtime old.elf -t feather-rp2040", 0, &[]);
    project.expect("check p.froth --runtime old.elf -t b.toml", 1, &["fit the runtime to b.toml"]);
}

#[test]
fn a_snapshot_outlives_the_move_from_a_chip_to_a_board_with_more_flash() {
    let mut pico = Pico::compiled("");
    pico.enter(": kept 42 ; save");
    pico.load_uf2(&uf2(&firmware(&named("feather-rp2040"), "")));
    pico.reboot();
    assert_eq!(pico.ask("kept BOOT_BUTTON LED_BUILTIN"), "[42 4 13]");
}

#[test]
fn a_program_may_take_the_extra_flash_and_is_warned_that_its_snapshots_move() {
    for (chip, strings) in [("rp2040", 45), ("rp2350", 86)] {
        let string = |index| format!("'s{index} \"{}\" def\n", "x".repeat(50_000));
        let source: String = (0..strings).map(string).collect();
        let board = format!("inherits = '{chip}'\nflash = '8 MB'");
        let project = Project::with(&[("p.froth", &source), ("b.toml", &board)]);
        project.expect(&format!("check p.froth -t {chip}"), 1, &["does not fit in the flash"]);
        // Were the banks still at their usual place, this would erase a part of some string.
        let sum = (0..strings).map(|index| format!("s{index} 49999 s@ + ")).collect::<String>();
        let input = format!("'kept 42 def save dangerous-reset\nkept 0 {sum}\n");
        let (_, said) = project.run("run p.froth -t b.toml", &input);
        assert!(said.contains("its snapshots go at the end of flash"), "{said}");
        assert!(said.ends_with(&format!("[42 {}]\n", strings * usize::from(b'x'))), "{said}");
    }
}

#[test]
fn less_flash_keeps_its_snapshots_within_it() {
    let firmware = firmware(&own("inherits = 'pico'\nflash = '512 KB'"), "");
    assert!((255 << 10..=256 << 10).contains(&firmware.flash.capacity));
    let mut pico = Pico::at_prompt(&uf2(&firmware), Port::Uart);
    pico.enter(": kept 42 ; save");
    let last_written = pico.flash().iter().rposition(|&byte| byte != 0xFF).unwrap();
    assert!((256 << 10..512 << 10).contains(&last_written));
}

#[test]
fn another_crystal_keeps_the_speed() {
    for chip in ["rp2040", "rp2350", "rp2350-riscv"] {
        let micros = |crystal| {
            let board = own(&format!("inherits = '{chip}'\ncrystal = '{crystal} MHz'"));
            let mut pico = Emulated::at_prompt(&firmware(&board, ""));
            let answer = pico.ask("ticks.us 20000 [ ] times ticks.us swap -");
            answer.trim_matches(['[', ']']).parse::<u32>().unwrap()
        };
        let usual = micros(12);
        assert!([5, 15].into_iter().all(|crystal| micros(crystal).abs_diff(usual) < usual / 100));
    }
}

#[test]
fn the_nano_refuses_what_only_the_uno_has_room_for() {
    let free = |name| {
        let flash = firmware(&named(name), "").flash;
        flash.capacity - flash.used
    };
    assert_eq!(free("uno") - free("nano"), 32_256 - 30_720);
    let source = format!("'text \"{}\" def", "x".repeat(free("nano") + 100));
    let project =
        Project::with(&[("p.froth", &source), ("b.toml", "inherits = 'uno'\nflash = '8K'")]);
    project.expect("check p.froth -t uno", 0, &[]);
    project.expect("check p.froth -t nano", 1, &["does not fit in the flash of nano"]);
    project.expect("check p.froth -t b.toml", 1, &["runtime does not fit in the flash of b.toml"]);

    project.expect("check p.froth -t b.toml --no-repl --no-native", 1, &["the flash of b.toml"]);
    project.write("big.froth", format!("\"{}\" s.emit", "x".repeat(25_000)).as_bytes());
    project.expect("check big.froth -t nano --no-repl --no-native", 1, &["the flash of nano"]);

    let options = Options { prompt: false, ..Options::new(named("nano").chip()) };
    let capacity = build(&named("nano"), BLINK, &options).firmware.flash.capacity;
    assert!((30_700..=30_720).contains(&capacity), "{capacity}");
}

#[test]
fn a_missing_led_or_button_is_an_error_on_its_line() {
    let project = Project::with(&[
        ("led.froth", ": on\n  LED_BUILTIN 1 gpio.write ;"),
        ("main.froth", "\"led.froth\" import"),
        ("button.froth", ": pressed BOOT_BUTTON gpio.read ;"),
    ]);
    for (board, reason) in [("pico-w", "radio"), ("pico2-w", "radio"), ("rp2040-zero", "WS2812")] {
        let message = format!("{board} has no `LED_BUILTIN`");
        project.expect(
            &format!("check main.froth -t {board}"),
            1,
            &[&message, reason, "led.froth:2:3"],
        );
    }
    project.expect("check main.froth -t pico-w --no-repl", 1, &["radio"]);
    project.expect("check button.froth -t pico", 1, &["BOOTSEL", "button.froth:1:11"]);
    project.expect("check button.froth -t rp2040", 0, &["`BOOT_BUTTON` is never defined"]);
    assert_eq!(project.run("check button.froth -t feather-rp2040", ""), (0, String::new()));
    assert!(project.run("run -t pico-w", "LED_BUILTIN\n").1.contains("ERR.UNDEF"));
}

#[test]
fn a_program_that_defines_those_words_keeps_its_own() {
    let source = ": both LED_BUILTIN BOOT_BUTTON ;\n'LED_BUILTIN 5 def\n: BOOT_BUTTON 6 ;";
    let project = Project::with(&[("p.froth", source)]);
    for target in ["rp2040", "pico", "pico-w", "feather-rp2040"] {
        let outcome = project.run(&format!("run p.froth -t {target}"), "both\n");
        assert_eq!(outcome, (0, "[5 6]\n".into()), "{target}");
    }
}

#[test]
fn a_board_is_read_as_any_editor_saves_it() {
    let text = "\u{feff}# Ma carte à moi\r\ninherits = \"base.toml\"\r\nled = 7\r\n";
    let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let project = Project::with(&[("boards/base.toml", "inherits = 'pico-w'\nboot_button = 9")]);
    for bytes in [text.as_bytes(), &utf16] {
        project.write("boards/lamp.toml", bytes);
        let outcome = project.run("run -t boards/lamp.toml", "LED_BUILTIN BOOT_BUTTON\n");
        assert_eq!(outcome, (0, "[7 9]\n".into()));
    }
}

#[test]
fn a_bad_board_is_a_diagnostic_in_its_own_file() {
    let project = Project::with(&[
        ("p.froth", ""),
        ("child.toml", "inherits = 'typo.toml'"),
        ("typo.toml", "inherits = 'pico'\r\n\r\nlde = 7"),
        ("self.toml", "inherits = './self.toml'"),
        ("b.hex", "inherits = 'uno'"),
    ]);
    for command in ["build p.froth", "run", "flash p.froth", "explain p.froth w", "new n"] {
        project.expect(&format!("{command} -t child.toml"), 1, &["typo.toml:3:1", "mean `led`?"]);
    }
    let [error] = &project.json("check p.froth -t child.toml")[..] else { panic!() };
    assert_eq!(
        (&error["file"], &error["labels"][0]["start"]["line"]),
        (&json!("typo.toml"), &json!(3))
    );
    project.expect("check p.froth -t self.toml", 1, &["in a circle"]);
    project.expect("check p.froth -t absent.toml", 2, &["cannot read absent.toml"]);
    project.expect("check p.froth -t picow", 2, &["'pico-w'", ".toml"]);
    project.expect("build p.froth -t b.hex -o b.hex", 2, &["is the board"]);
}

#[test]
fn results_name_the_board_and_its_chip() {
    let project = Project::with(&[("p.froth", ": w 1 ;")]);
    for command in ["build p.froth", "bench p.froth --run w"] {
        let result = &project.json(&format!("{command} -t xiao-rp2040"))[0];
        assert_eq!([&result["target"], &result["chip"]], ["xiao-rp2040", "rp2040"]);
        assert_eq!(project.json(command)[0].get("chip"), None);
    }
    project.expect(
        "build p.froth -t feather-rp2040 --emit obj",
        0,
        &["cannot hold the boot loader"],
    );

    let targets = project.json("targets");
    let nano = targets.iter().find(|target| target["name"] == "nano").unwrap();
    assert_eq!([&nano["chip"], &nano["flash_bytes"]], [&json!("atmega328p"), &json!(30_720)]);
    let names: Vec<_> = Board::bundled().iter().map(Board::name).collect();
    project.expect("targets", 0, &names);
    project.expect("completions bash", 0, &names);
}

#[test]
fn a_new_project_builds_for_its_board() {
    let project =
        Project::with(&[("b.toml", "inherits = 'c.toml'"), ("c.toml", "inherits = 'pico-w'")]);
    for target in ["pico-w", "nano", "attiny85"] {
        project.expect(&format!("new {target} -t {target}"), 0, &[&format!("--target {target}")]);
        assert_eq!(
            project.run(&format!("check {target}/main.froth -t {target}"), ""),
            (0, "".into())
        );
    }
    project.expect("new own -t b.toml", 0, &["--target board.toml"]);
    let outcome = project.run("run own/main.froth -t own/board.toml", "LED_BUILTIN\n");
    assert_eq!(outcome, (0, "Hello from Froth\n[2]\n".into()));
}

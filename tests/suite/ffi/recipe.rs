//! Follows docs/ffi.md in a copy of the example, with the commands and the code of the page.

use super::expect;
use frothc::firmware::RuntimeElf;
use frothc_tests::{Pico, Port, Terminal, cli, repository};
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

const RUNTIME: &str = "target/thumbv6m-none-eabi/release/ffi-example";

struct ExampleCopy {
    folder: PathBuf,
    /// The page's `frothc` and `cargo` come first.
    search_path: String,
}

/// What a command prints. It must succeed.
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

impl ExampleCopy {
    /// It lies as deep as the original, so that its paths hold, and always in the same place, so
    /// that cargo has little to do.
    fn new() -> Self {
        let (folder, built) = (repository("target/ffi-recipe"), repository("target/firmware"));
        _ = fs::remove_dir_all(&folder);
        fs::create_dir_all(&built).unwrap();
        output(Command::new("cp").arg("-R").args([&repository("examples/ffi"), &folder]));
        _ = fs::remove_dir_all(folder.join("target"));
        symlink(built, folder.join("target")).unwrap();
        symlink(cli::frothc().get_program(), folder.join("frothc")).unwrap();
        let mut xtask = Command::new(env!("CARGO"));
        let sysroot = output(xtask.current_dir(repository("")).args(["xtask", "sysroot"]));
        let tools = Path::new(sysroot.trim_end()).join("bin");
        let others = std::env::var("PATH").unwrap();
        Self { search_path: format!("{}:{}:{others}", folder.display(), tools.display()), folder }
    }

    /// Cargo builds `core` in place of the one that rustup would download.
    fn run(&self, script: &str) {
        let lines = script.lines().filter(|line| !line.starts_with("rustup target add "));
        let mut shell = Command::new("sh");
        shell.current_dir(&self.folder).arg("-ec").arg(Vec::from_iter(lines).join("\n"));
        // Those of the test's own build are no part of the recipe.
        for name in ["CARGO", "CARGO_TARGET_DIR", "LD_LIBRARY_PATH", "RUSTC", "RUSTFLAGS"] {
            shell.env_remove(name);
        }
        let settings = [("RUSTC_BOOTSTRAP", "1"), ("CARGO_UNSTABLE_BUILD_STD", "core")];
        output(shell.env("PATH", &self.search_path).envs(settings));
    }

    fn read(&self, file: &str) -> Vec<u8> {
        fs::read(self.folder.join(file)).unwrap()
    }

    /// A Pico that runs what `script` makes of these two files.
    fn boot(&self, script: &str, rust: &str, froth: &str) -> Pico {
        fs::write(self.folder.join("src/main.rs"), rust).unwrap();
        fs::write(self.folder.join("main.froth"), froth).unwrap();
        self.run(script);
        Pico::at_prompt(&self.read("main.uf2"), Port::Uart)
    }
}

fn blocks<'a, const N: usize>(page: &'a str, language: &str) -> [&'a str; N] {
    let blocks = page.split("```").skip(1).step_by(2);
    let wanted = blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    Vec::from_iter(wanted).try_into().unwrap()
}

fn check_example(pico: &mut Pico) {
    expect(pico, "0xBEEF 0x92 intact? 0xBEEE 0x92 intact?", "[-1 0]");
    expect(pico, "20 900 21 despike window 2 a@", "[21 900]");
    expect(pico, "0 array median", "error 5 ERR.BOUNDS: out of range at median");
    expect(pico, "play", "note 60 100 \nnote 64 90 \n[2]");
    assert!(pico.ask("'despike slot-info").starts_with("despike: native"));
}

fn flash_contents(elf: &[u8]) -> Vec<u8> {
    let (elf, mut flash) = (RuntimeElf::parse(elf).unwrap(), Vec::new());
    for segment in elf.segments() {
        flash.resize(segment.address.since(elf.start()), 0xFF);
        flash.extend(&segment.bytes);
    }
    flash
}

fn check_first_runtime(copy: &ExampleCopy) -> Pico {
    let mut pico = Pico::at_prompt(&copy.read("main.uf2"), Port::Uart);
    pico.count_steps(&RuntimeElf::parse(&copy.read(RUNTIME)).unwrap());
    pico.enter("0xBEEF 0x92 intact? 20 900 21 despike play");
    assert_eq!(pico.steps(), 0, "the example is interpreted");
    pico.reboot();
    check_example(&mut pico);
    assert!(pico.ask("words").contains(" midi.parse on-note"));
    expect(&mut pico, "'crc8 see", "\\ crc8 is a <primitive> ( buffer -- number )\n[]");
    pico.enter(": on-note ( note velocity -- ) note . ;\n'sum 'crc8 get def");
    pico.enter(": twice ( bytes -- n ) bytes sum bytes crc8 + ;\nsave");
    pico.reboot();
    expect(&mut pico, "play 0 buffer twice 'sum see", "60 64 \n'sum 'crc8 get def\n[2 510]");

    // The snapshot outlives the primitives that it names.
    pico.load_uf2(&frothc_tests::pico::BARE_UF2);
    pico.reboot();
    expect(&mut pico, "0 buffer sum", "error 3 ERR.UNDEF");

    pico
}

/// One test, since every step writes the same ELF file.
#[test]
fn the_page_goes_as_written() {
    let page = fs::read_to_string(repository("docs/ffi.md")).unwrap();
    let ([build, own_link], [least, hook]) = (blocks(&page, "sh"), blocks(&page, "rust"));
    let copy = ExampleCopy::new();
    copy.run(build);
    let mut pico = check_first_runtime(&copy);

    copy.run(own_link);
    pico.set_flash(&flash_contents(&copy.read(RUNTIME)));
    pico.reboot();
    check_example(&mut pico);

    let mut pico = copy.boot(build, least, "'b 2 buffer def  200 b 0 b!  100 b 1 b!");
    expect(&mut pico, "b sum", "[300]");

    let header = least.split("froth_runtime::").next().unwrap();
    let driver = "fn next_change() -> Option<(u8, bool)> {
        use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
        static TOLD: AtomicBool = AtomicBool::new(false);
        let change = (!TOLD.load(Relaxed)).then_some((7, true));
        TOLD.store(true, Relaxed);
        change
    }";
    let mut pico = copy.boot(build, &[header, hook, driver].concat(), ": on-key . . ;");
    let timer = page.split('`').find(|span| span.ends_with(" every")).unwrap();
    expect(&mut pico, &format!("{timer} 15 ms"), "-1 7 \n[]");
}

//! Runtimes with primitives of their own: built with cargo, given to frothc, and booted.

#[cfg(unix)]
mod recipe;

use froth_runtime::foreign::{EntryType, Signature, abi};
use frothc::Options;
use frothc::firmware::{Firmware, RuntimeElf, custom};
use frothc::output::Format;
use frothc::source::Source;
use frothc_targets::{RP2040, RP2350, RP2350_RISCV, Target};
use frothc_tests::emulated::Emulated;
use frothc_tests::patchable::Patchable;
use frothc_tests::pico::CYCLES_PER_MS;
use frothc_tests::tiny_runtime::TinyRuntime;
use frothc_tests::{Pico, Port, Terminal, cli, repository};
use std::fs;
use std::path::Path;
use std::process::{Command, Output};
use std::sync::{LazyLock, Mutex};

const PROBE: [&str; 2] = ["targets/pico", "--example=probe"];

static ARM_PROBE: LazyLock<&Target> = LazyLock::new(|| with_runtime(&RP2040, &PROBE));
static RISCV_PROBE: LazyLock<&Target> = LazyLock::new(|| with_runtime(&RP2350_RISCV, &PROBE));

/// The ELF file of a firmware crate, with `object` linked in if there is one, or else the errors.
fn link(target: &Target, firmware: &[&str], object: Option<&Path>) -> Result<Vec<u8>, String> {
    // Every link of a crate writes the same file.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(repository("")).args(["xtask", "firmware", target.name]).args(firmware);
    if let Some(object) = object {
        cargo.args(["--", "-Clink-arg=-Tfroth-program.x"]);
        cargo.arg(format!("-Clink-arg={}", object.display()));
    }
    let Output { status, stdout, stderr } = cargo.output().unwrap();
    match status.success() {
        true => Ok(fs::read(str::from_utf8(&stdout).unwrap().trim_end()).unwrap()),
        false => Err(String::from_utf8_lossy(&stderr).into_owned()),
    }
}

fn runtime(target: &Target, firmware: &[&str]) -> Vec<u8> {
    link(target, firmware, None).unwrap_or_else(|errors| panic!("{errors}"))
}

fn with_runtime(target: &Target, firmware: &[&str]) -> &'static Target {
    custom::target_with_runtime(target, runtime(target, firmware)).unwrap()
}

fn compile(options: Options, source: &str) -> Firmware {
    let build = frothc::compile(&Source::new("test", source), &options).unwrap();
    assert_eq!(build.warnings, []);
    build.firmware
}

/// Runs frothc in `folder`, and gives its exit status and its errors.
fn frothc(folder: &Path, arguments: &str) -> (Option<i32>, String) {
    let output = cli::frothc().current_dir(folder).args(arguments.split(' ')).output().unwrap();
    (output.status.code(), String::from_utf8_lossy(&output.stderr).into_owned())
}

/// An error is compared up to its name.
#[track_caller]
fn expect(terminal: &mut impl Terminal, line: &str, answer: &str) {
    let found = terminal.ask(line);
    let compared = if answer.contains(':') { &found } else { found.split(": ").next().unwrap() };
    assert_eq!(compared, answer, "{line}\n{found}");
    let depth = found.lines().last().filter(|stack| stack.starts_with('[') && *stack != "[]");
    if let Some(stack) = depth {
        terminal.enter(&"drop ".repeat(stack.split(' ').count()));
    }
}

const PROBE_WORDS: &str = r#"
'one 2 buffer def  'two 2 buffer def  9 one 1 b!  'seen 0 def
: answer seen 1 + 'seen set 2 * ;
: step 1 + ;
: deep dup 0= [ drop misaligned ] [ 1 - dup deep swap deep or ] if ;
: indirect 1 swap call nip ;
"#;

/// Each is the body of a word, and what that word answers.
const PROBE_CASES: &[(&str, &str)] = &[
    ("1 nothing -1 next@ 0x7FFFFFFF next@", "[1 0 -2147483648]"),
    ("9 1 2 3 4 5 weigh", "[9 12345]"),
    ("1 2 3 4 5 6 7 8 reverse", "[8 7 6 5 4 3 2 1]"),
    ("1 2 3 4 5 6 7 8 reverse reverse weigh next@ 0 split drop + + + + +", "[45685]"),
    ("0x8001FFFE split", "[32769 -2 -1]"),
    ("255 -32768 7 narrow", "[-32512]"),
    ("256 0 0 narrow", "error 5 ERR.BOUNDS"),
    ("0 32768 0 narrow", "error 5 ERR.BOUNDS"),
    ("0 fail", "[7 8]"),
    ("1 [ drop -42 fail + ] catch", "[1 -42]"),
    ("15 fail", "error 15 ERR.IO"),
    ("one two copy two 1 b@", "[9]"),
    ("1 two 0 b! two 0 b@ one two copy two 0 b@", "[1 0]"),
    ("one one copy", "error 4 ERR.TYPE"),
    (r#""banana" 97 count"#, "[3]"),
    ("one 97 count", "error 4 ERR.TYPE"),
    ("1 2 3 4 weigh", "error 1 ERR.STACK"),
    ("0 100 [ next@ ] times 'next@ call 'next@ get call", "[102]"),
    ("misaligned 3 deep [ misaligned ] catch", "[0 0 0 0]"),
    ("'misaligned indirect 1 2 3 4 5 weigh drop 'misaligned indirect", "[0 0]"),
    ("0 'seen set seen 21 ask seen", "[0 42 1]"),
    ("2 insist", "nobody nobody \n[]"),
];

fn probe_source() -> String {
    let cases = PROBE_CASES.iter().enumerate();
    let words = cases.map(|(index, (body, _))| format!(": case{index} {body} ;\n"));
    PROBE_WORDS.to_owned() + &words.collect::<String>()
}

fn check_probe(terminal: &mut impl Terminal) {
    for (index, (_, answer)) in PROBE_CASES.iter().enumerate() {
        expect(terminal, &format!("case{index}"), answer);
    }
}

#[test]
fn native_code_and_the_interpreter_agree_on_each_shape_of_primitive() {
    for target in [*ARM_PROBE, *RISCV_PROBE] {
        let native = Options::new(target);
        for options in [native, Options { native: None, ..native }] {
            let firmware = compile(options, &probe_source());
            let is_called = |name| firmware.runtime_calls.iter().any(|(_, callee)| callee == name);
            assert_eq!(is_called("froth_primitive_reverse"), options.native.is_some());
            check_probe(&mut Emulated::at_prompt(&firmware));
        }
    }
}

/// Links the probe's program as an object, with cargo, and runs it.
fn check_linked_probe(options: Options, folder: &Path) {
    let (firmware, object) = (compile(options, &probe_source()), folder.join("probe.o"));
    fs::write(&object, Format::Obj.encode(&firmware).unwrap()).unwrap();

    let linked = link(options.target, &PROBE, Some(&object));
    let runtime = RuntimeElf::parse(linked.unwrap_or_else(|errors| panic!("{errors}")).leak());
    let runtime = runtime.unwrap();
    let program = runtime.segments().last().unwrap().clone();
    check_probe(&mut Emulated::at_prompt(&Firmware { runtime, program, ..firmware }));
}

fn for_an_object(target: &'static Target) -> Options {
    Options { origin: Some(target.flash_base + 0x8_0000), ..Options::new(target) }
}

#[test]
fn an_object_of_thumb_2_links() {
    let options = for_an_object(with_runtime(&RP2350, &PROBE));
    check_linked_probe(options, tempfile::tempdir().unwrap().path());
}

#[test]
fn an_object_links_with_a_runtime_that_has_its_primitives_and_no_other() {
    let (target, folder) = (*RISCV_PROBE, tempfile::tempdir().unwrap());
    let options = for_an_object(target);
    check_linked_probe(options, folder.path());

    let firmware = compile(Options { target: &RP2350_RISCV, ..options }, "");
    fs::write(folder.path().join("stock.o"), Format::Obj.encode(&firmware).unwrap()).unwrap();
    let errors = link(target, &PROBE, Some(&folder.path().join("stock.o"))).unwrap_err();
    assert!(errors.contains("compiled for other primitives"), "{errors}");
}

#[test]
fn a_hook_can_do_anything_and_harm_nothing() {
    let source = format!(
        "{PROBE_WORDS} : caller 0 3 [ step ask ] times ;  : stamped dup stamp 0 a@ ;
        : doubled next@ next@ ;"
    );
    let pico = &mut Emulated::at_prompt(&compile(Options::new(*ARM_PROBE), &source));
    assert!(pico.ask("'caller slot-info").starts_with("caller: native"));
    for (definition, line, answer) in [
        (": answer 'step [ 100 + ] def ;", "caller", "[201]"),
        (": answer 7 throw ;", "1 2 [ ask ] catch", "[1 2 7]"),
        (": answer 0 / ;", "1 ask", "error -10 ERR.DIVZERO: division by zero at / in answer"),
        (": answer drop ;", "1 ask", "error 1 ERR.STACK"),
        (": answer dup >r ;", "1 ask", "error 1 ERR.STACK"),
        (": answer drop \"x\" ;", "1 ask", "error 4 ERR.TYPE"),
        (": answer 2drop 5 6 ;", "1 2 ask", "[1 6]"),
        (": answer dup 0= [ 1 - ask 1 + ] [ ] swap if ;", "15 ask", "[15]"),
        ("", "16 ask", "error 14 ERR.DEPTH"),
        ("", "1 stamped", "error 4 ERR.TYPE"),
        ("", "1 array stamped", "error 3 ERR.UNDEF: undefined word notice"),
        (": notice drop 9 throw ;", "5 2 insist", "threw 9 threw 9 \n[5]"),
        (": notice seen release ;", "mark 'seen set 1 array stamped", "error 9 ERR.REGION"),
        (": notice mark 9 buffer drop release ;", "mark 1 array stamped swap release", "[1]"),
        (": notice wipe 4 array drop ;", "1 array stamped", "[1]"),
        (": next@ 10 + ;", "1 doubled", "[21]"),
    ] {
        pico.enter(definition);
        expect(pico, line, answer);
    }
}

#[test]
fn an_interrupt_gets_past_slow_and_stubborn_primitives() {
    let source = ": slow 1000000 [ 5000 spin ] times ;  : notice [ true ] [ ] while ;";
    let uf2 = Format::Uf2.encode(&compile(Options::new(*ARM_PROBE), source)).unwrap();
    let mut pico = Pico::at_prompt(&uf2, Port::Uart);
    pico.patience = 20 * CYCLES_PER_MS;
    for delay in 3..8 {
        pico.send(b"slow\r");
        pico.run_ms(delay);
        assert!(pico.interrupt().contains("error 11 ERR.INTERRUPT"));
    }
    pico.send(b"3 insist\r");
    pico.run_ms(5);
    pico.send(b"\x03");
    pico.read_until(&["threw 11 "]);
    assert!(pico.interrupt().contains("error 11 ERR.INTERRUPT"));
}

#[test]
fn a_native_patch_calls_primitives() {
    let source = ": f ( n -- m ) n next@ ;";
    let mut board = Patchable::boot(*ARM_PROBE, source);
    board.send(": f ( n -- m ) n 2 3 4 n next@ weigh ;  : answer f ;");
    assert_eq!(board.form("f"), "native (patch)");
    assert_eq!([board.number("1 f"), board.number("5 ask")], [12342, 52346]);
}

fn tiny(runtime: &TinyRuntime) -> Options {
    Options::new(custom::target_with_runtime(&RP2040, runtime.link()).unwrap())
}

#[test]
fn the_compiler_knows_the_primitives_of_the_runtime() {
    let options = tiny(&TinyRuntime::default());
    let evaluate = |text| frothc::evaluate(&Source::new("test", text), &options);
    let problem = |text| match evaluate(text) {
        Ok((_, diagnostics)) | Err(diagnostics) => format!("{diagnostics:?}"),
    };
    assert_eq!(problem(": f ( a b -- x y ) a sum b b b mix ;"), "[]");
    assert!(problem(": f ( a b -- x ) a sum b b b mix ;").contains("ERR.STACK"));
    assert!(problem(": f pol ;").contains("did you mean `poll`?"));
    assert!(problem("5 sum").contains("ERR.TYPE"));

    // What follows a call at boot is frozen, unless one of the hooks could tell.
    let is_frozen = |text, name| {
        let (program, _) = evaluate(text).unwrap();
        program.slot(program.find(name).unwrap()).value != froth_runtime::value::Value::UNBOUND
    };
    assert!(is_frozen("1 buffer sum drop\n: on-poll drop ;", "on-poll"));
    assert!(is_frozen("poll\n: other 1 ;", "other"));
    assert!(!is_frozen("poll\n: on-poll drop ;", "on-poll"));
    assert!(!is_frozen("'n 0 def : on-poll 'n set ;\npoll\n'copy n def", "copy"));
}

#[test]
fn an_unsuitable_runtime_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.froth"), "").unwrap();
    let good = TinyRuntime::default;
    let named = |names: &[&'static str]| {
        let table = names.iter().map(|&name| (name, Signature::new(EntryType::Total, 0))).collect();
        TinyRuntime { table, ..good() }.link()
    };
    let finished = Format::Elf.encode(&compile(tiny(&good()), "")).unwrap();
    let host_program = fs::read(cli::frothc().get_program()).unwrap()[..4096].to_vec();
    for (file, cause) in [
        (
            TinyRuntime { target: abi::of_target(RP2350.name), ..good() }.link(),
            "for rp2350, not rp2040",
        ),
        (RP2350_RISCV.runtime.to_vec(), "pass `--target rp2350-riscv`"),
        (TinyRuntime { target: 1, ..good() }.link(), "a board that this frothc does not know"),
        (TinyRuntime { abi: 0xAB1, ..good() }.link(), "its ABI is 00000ab1"),
        (TinyRuntime { layout: 1, ..good() }.link(), "lays out RAM differently"),
        (named(&["dup"]), "`dup` is the name of a built-in word"),
        (named(&["a", "a"]), "`a` is there twice"),
        (named(&["a b"]), "`a b` is not a name"),
        (named(&["12"]), "`12` is not a name"),
        (finished, "holds a program already"),
        (host_program, "not a 32-bit little-endian ELF file"),
    ] {
        fs::write(folder.path().join("their.elf"), file).unwrap();
        let (status, errors) = frothc(folder.path(), "build a.froth --runtime their.elf");
        assert!(errors.contains("their.elf") && errors.contains(cause), "{cause}: {errors}");
        assert_eq!((status, folder.path().join("a.uf2").exists()), (Some(1), false));
    }

    fs::write(folder.path().join("their.elf"), good().link()).unwrap();
    for (arguments, cause) in [
        ("--runtime missing.elf", "cannot read missing.elf"),
        ("--runtime their.elf -o their.elf", "the output their.elf is the runtime"),
        ("--runtime their.elf -t host", "--runtime is for boards"),
        ("--emit obj -o a.uf2", "a.uf2 names another format"),
        ("--origin 0x10080000", "--origin is for --emit obj"),
    ] {
        let (status, errors) = frothc(folder.path(), &format!("build a.froth {arguments}"));
        assert!(status == Some(2) && errors.contains(cause), "{arguments}: {errors}");
    }
    for origin in ["0x10000000", "0x10080004", "0x20000000"] {
        let (_, errors) = frothc(folder.path(), &format!("build a.froth -o a.o --origin {origin}"));
        assert!(errors.contains("the origin must be"), "{origin}: {errors}");
    }
}

//! The host as a target.

use froth_runtime::value::Width;
use frothc::host::{self, Options};
use frothc::source::Source;
use frothc_tests::{cases, check_all, cli, repository};
use std::fs;
use std::process::Command;
use tempfile::TempDir;

pub const INTERPRETED: Options = Options { native: None, region_strict: false };

pub fn answers(width: Width, options: &Options, source: &str, input: &str) -> String {
    let image = host::build_with_width(width, &Source::new("test", source), options).unwrap();
    String::from_utf8(image.converse(input.as_bytes())).unwrap()
}

#[test]
fn cases_pass_when_typed() {
    const SEPARATOR: &str = "--- input ---";
    for width in [Width::Bits32, Width::Bits16] {
        cases::check(width, |case| {
            let typed = format!("{}\"{SEPARATOR}\" s.emit\n{}", case.source, case.input);
            let all = answers(width, &INTERPRETED, "", &typed);
            let (before, after) = all.split_once(&format!("{SEPARATOR}\n[]\n")).unwrap();
            assert!(!before.contains("error"), "{before}");
            after.to_owned()
        });
    }
}

#[test]
fn cases_pass_when_frozen() {
    for width in [Width::Bits32, Width::Bits16] {
        cases::check(width, |case| answers(width, &INTERPRETED, &case.source, &case.input));
    }
}

#[test]
fn cases_pass_when_compiled() {
    let compiled = Options::default();
    cases::check(Width::Bits32, |case| {
        answers(Width::Bits32, &compiled, &case.source, &case.input)
    });
}

fn compiled(source: &str, input: &str) -> String {
    answers(Width::Bits32, &Options::default(), source, input)
}

#[test]
fn words_run_natively_until_a_patch_reaches_them() {
    // The interpreter has no room for calls this deep.
    let source = ": one 1 ; : depth dup 0 > [ 1 - depth one + ] when ; : other 2 * ;";
    let input = "5000 depth\n: one 2 ;\n10 depth\n'depth slot-info 'other slot-info\n5000 depth\n";
    let answered = compiled(source, input);
    let expected =
        ["[5000]", "ok", "[5000 20]", "depth: interpreted", "other: native", "[", "error 14"];
    assert_lines_start(&answered, &expected);
}

#[test]
fn the_benchmarks_give_their_results() {
    for set in ["kernels", "programs"] {
        let read = |name: String| {
            fs::read_to_string(repository(&format!("benches/{set}/{name}"))).unwrap()
        };
        let table = read(format!("{set}.tsv"));
        let rows: Vec<Vec<_>> =
            table.lines().skip(1).map(|row| row.split('\t').collect()).collect();
        check_all(
            &rows,
            |row| row[0].to_owned(),
            |row| {
                let answered =
                    compiled(&read(format!("{}.froth", row[0])), &format!("{} bench\n", row[1]));
                assert_eq!(answered, format!("[{}]\n", row[2]));
            },
        );
    }
}

#[track_caller]
fn assert_lines_start(answered: &str, expected: &[&str]) {
    let starts = answered.lines().zip(expected).all(|(line, start)| line.starts_with(start));
    assert!(starts && answered.lines().count() == expected.len(), "{answered}");
}

#[test]
fn native_code_survives_runaway_recursion_and_bad_addresses() {
    let source = ": deep 1 + deep 1 + ; : read @ ; : write ! ; : over/ / ;";
    let input = "0 deep\n0xD0000000 read\n1 4 write\n0x80000000 -1 over/\n";
    assert_lines_start(
        &compiled(source, input),
        &["error 14", "error 5", "error 5", "[-2147483648]"],
    );
}

#[test]
fn an_interrupt_stops_every_kind_of_native_loop() {
    let source = ": spin [ 1 ] [ ] while ; : ping pong ; : pong ping ; : nap 100000 ms ;\n\
        : tree dup 0 > [ 1 - dup tree tree ] [ drop ] if ;\n\
        : stubborn [ 1 ] [ [ spin ] catch . ] while ;";
    let input = "7\nspin\n\x18ping\n\x03nap\n\x0360 tree\n\x18stubborn\n\x18\x181\n";
    let stopped = "error 11";
    let expected = ["[7]", stopped, stopped, stopped, stopped, "11", stopped, "[7 1]"];
    assert_lines_start(&compiled(source, input), &expected);
}

#[test]
fn timers_and_edges_reach_a_native_loop() {
    let source = "'n 0 def : bump n 1 + 'n set ; : until [ dup n > ] [ ] while drop ;\n\
        : start 1 [ bump ] every ;";
    let input = "start 3 until events.off\n\
        0 'n set 4 1 gpio.mode 4 1 [ drop bump ] gpio.on 4 1 gpio.write 1 until 4 0 gpio.write n\n";
    assert_eq!(compiled(source, input), "[]\n[1]\n");
}

const GREETER: &str = ": unit 1 ; : twice unit unit + ;\n\"up \" s.emit\n";

/// Patches, saves, restarts and interrupts, in processes that `command` starts.
fn lives_through_restarts(command: impl Fn() -> Command) {
    let session = |input: &str| {
        let output = cli::feed(&mut command(), input.as_bytes());
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let first = session("'twice slot-info\n: unit 5 ; save\n: unit 6 ;\ndangerous-reset\ntwice\n");
    assert_lines_start(&first, &["up", "twice: native", "[]", "[]", "ok", "up", "[10]"]);
    let second = session("[ 1 ] [ ] while\n\x03twice\nwipe\n");
    assert_lines_start(&second, &["up", "error 11", "[10]", "["]);
    assert_eq!(session("twice\n"), "up \n[2]\n");
}

fn frothc_in(folder: &TempDir, arguments: &[&str]) -> Command {
    let mut command = cli::frothc();
    command.current_dir(folder).args(arguments);
    command
}

fn folder_with(source: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("app.froth"), source).unwrap();
    folder
}

#[test]
fn run_keeps_snapshots_in_a_file() {
    let folder = folder_with(GREETER);
    lives_through_restarts(|| frothc_in(&folder, &["run", "app.froth"]));
    assert!(folder.path().join("app.snapshot").exists());

    let mistaken =
        cli::feed(&mut frothc_in(&folder, &["run", "--snapshot", "app.froth"]), b"save\n");
    assert!(String::from_utf8_lossy(&mistaken.stderr).contains("not a snapshot file"));
    assert_eq!(fs::read_to_string(folder.path().join("app.froth")).unwrap(), GREETER);
}

#[test]
fn build_links_an_executable_that_stands_alone() {
    let folder = folder_with(GREETER);
    let build = |output| frothc_in(&folder, &["build", "app.froth", "-t", "host", "-o", output]);
    for output in ["app", "again"] {
        assert!(build(output).output().unwrap().status.success());
    }
    let [app, again] = ["app", "again"].map(|name| folder.path().join(name));
    assert!(fs::read(&app).unwrap() == fs::read(again).unwrap());
    lives_through_restarts(|| Command::new(&app));

    let without_linker = build("third").env("CC", "no-such-linker").output().unwrap();
    assert!(String::from_utf8_lossy(&without_linker.stderr).contains("install a C compiler"));
    assert!(!without_linker.status.success() && !folder.path().join("third").exists());
}

#[test]
fn pins_are_traced_and_dumped() {
    let folder = folder_with("25 1 gpio.mode : pulse 25 1 gpio.write 2 ms 25 0 gpio.write ;");
    let mut run = frothc_in(&folder, &["run", "app.froth", "--trace-gpio", "--vcd", "pins.vcd"]);
    let output = cli::feed(&mut run, b"pulse 3 2 gpio.mode 3 gpio.read\n");
    assert_eq!(output.stdout, b"[1]\n");
    let trace = String::from_utf8(output.stderr).unwrap();
    let changes: Vec<_> = trace.lines().map(|line| line.split_once("] ").unwrap().1).collect();
    assert_eq!(changes, ["gpio25 low", "gpio25 high", "gpio25 low", "gpio3 high"]);

    let dump = fs::read_to_string(folder.path().join("pins.vcd")).unwrap();
    assert!(dump.contains("$var wire 1 Z gpio25 $end"));
    let body: Vec<_> = dump.rsplit("$end\n").next().unwrap().lines().collect();
    assert_eq!([body[1], body[3], body[5], body[7]], ["0Z", "1Z", "0Z", "1D"]);
    let [rise, fall] = [body[2], body[4]].map(|time| time[1..].parse::<u64>().unwrap());
    assert!(fall - rise >= 1_990_000);
}

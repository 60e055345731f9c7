//! `frothc bench`, and the emulator that it counts cycles in.

use frothc::bench::{self, Way};
use frothc::output::Format;
use frothc::source::Source;
use frothc::{Options, device};
use frothc_targets::RP2040;
use frothc_tests::device::Rp2040js;
use frothc_tests::{Pico, check_all, cli, node, repository};
use serde_json::Value;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

#[test]
fn the_in_process_emulator_is_within_5_percent_of_rp2040js() {
    let runs = [
        ("kernels/fib", "15 bench", Way::Native),
        ("kernels/control", "300 bench", Way::Native),
        ("kernels/sort", "30 bench", Way::Unfused),
        ("programs/shiftout", "50 bench", Way::Native),
        ("kernels/parse", "3 bench", Way::Interpreted),
    ];
    check_all(
        &runs,
        |run| run.0.to_owned(),
        |&(name, expression, way)| {
            let source = Source::read(&repository(&format!("benches/{name}.froth"))).unwrap();
            let options =
                Options { native: way.settings(Default::default()), ..Options::new(&RP2040) };
            let firmware = frothc::compile(&source, &options).unwrap().firmware;
            let time = |device| {
                bench::time(device, &RP2040, &expression.parse().unwrap(), Duration::from_secs(1))
                    .unwrap()
            };
            let ours = time(device::emulate(&firmware).unwrap());
            let reference = time(Box::new(Rp2040js::boot(Pico::flashed(
                &Format::Uf2.encode(&firmware).unwrap(),
            ))));
            assert_eq!(ours.answer, reference.answer);
            assert!(
                ours.cycles.abs_diff(reference.cycles) * 20 < reference.cycles,
                "{ours:?} {reference:?}"
            );
        },
    );
}

fn bench(file: &str, expression: &str) -> (Option<i32>, Value) {
    bench_with(&repository(file), expression, &[])
}

fn bench_with(file: &Path, expression: &str, options: &[&str]) -> (Option<i32>, Value) {
    // Where avr8js is.
    LazyLock::force(&node::CACHE);
    let mut command = cli::frothc();
    let output = command
        .current_dir(repository("tests/emulation"))
        .arg("bench")
        .arg(file)
        .args(options)
        .args(["--json", "--run", expression])
        .output()
        .unwrap();
    let first = serde_json::Deserializer::from_slice(&output.stdout).into_iter().next();
    (output.status.code(), first.unwrap().unwrap())
}

#[test]
fn three_ways_give_one_result() {
    let (status, report) = bench("benches/kernels/gcd.froth", "20 bench");
    assert_eq!((status, &report["same_result"]), (Some(0), &Value::Bool(true)));
    let figure = |a: &str, b: &str| report[a][b].as_u64().unwrap();
    for way in Way::ALL.map(Way::name) {
        assert!(report[way]["result"] == "[128]" && figure(way, "code_bytes") > 0, "{report}");
    }
    assert!(figure("interpreted", "cycles") > figure("unfused", "cycles"), "{report}");
    assert!(figure("unfused", "cycles") > figure("native", "cycles"), "{report}");
    assert!(figure("perms", "written") > figure("perms", "fused"), "{report}");
}

#[test]
fn different_results_are_an_error() {
    let (status, report) = bench("benches/kernels/gcd.froth", "ticks.us 20 bench drop ticks.us -");
    assert_eq!((status, &report["same_result"]), (Some(1), &Value::Bool(false)));
}

#[test]
fn a_main_loop_is_interrupted_and_a_delay_takes_its_time() {
    let (_, report) = bench("examples/blink.froth", "8 ms");
    let cycles = report["native"]["cycles"].as_u64().unwrap();
    assert!(cycles.abs_diff(1_000_000) < 10_000, "{report}");
}

/// The cycles of the places of one kind, or of the one with this name.
fn spent(report: &Value, kind: &str, name: Option<&str>) -> u64 {
    let places = report["profile"].as_array().unwrap().iter();
    let wanted =
        places.filter(|it| it["kind"] == kind && name.is_none_or(|name| it["name"] == name));
    wanted.map(|place| place["cycles"].as_u64().unwrap()).sum()
}

#[test]
fn a_profile_tells_words_the_interpreter_and_the_runtime_apart() {
    let file = tempfile::NamedTempFile::with_suffix(".froth").unwrap();
    let source = ": long 0 swap [ 3 * 1 + ] times ; : short 0 swap [ 5 * 1 + ] times ;";
    std::fs::write(&file, source).unwrap();
    let targets = ["rp2040", "rp2350", "rp2350-riscv", "atmega2560"];
    check_all(
        &targets,
        |target| target.to_string(),
        |target| {
            let profile = |expression| {
                let (status, report) =
                    bench_with(file.path(), expression, &["--profile", "--target", target]);
                assert_eq!(status, Some(0), "{report}");
                let kinds = ["native", "interpreter", "runtime", "asleep"];
                let sum: u64 = kinds.iter().map(|kind| spent(&report, kind, None)).sum();
                let cycles = report["native"]["cycles"].as_u64().unwrap();
                assert!(sum.abs_diff(cycles) * 50 < cycles, "{report}");
                report
            };
            let compiled = profile("2000 long 500 short");
            let [long, short] =
                ["long", "short"].map(|word| spent(&compiled, "native", Some(word)));
            assert!(long > 3 * short && short > 500, "{compiled}");
            assert!(long > 5 * spent(&compiled, "interpreter", None), "{compiled}");

            let typed = profile("0 300 [ 1 + ] times n>s");
            assert!(spent(&typed, "interpreter", None) > 3000, "{typed}");
            assert!(spent(&typed, "runtime", None) > 0, "{typed}");
            assert!(spent(&typed, "native", Some("long")) == 0, "{typed}");
        },
    );
}

#[test]
fn a_profile_is_a_table_and_counts_sleep() {
    let mut command = cli::frothc();
    command.arg("bench").arg(repository("benches/kernels/gcd.froth"));
    let output = command.args(["--profile", "--run", "20 bench 8 ms"]).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let rows: Vec<_> = text.lines().skip_while(|line| !line.ends_with("spent in")).collect();
    assert!(rows[1].ends_with("%  asleep"), "{text}");
    assert!(rows.iter().any(|row| row.ends_with("%  native      bench")), "{text}");
}

#[test]
fn qemu_says_that_it_cannot_profile() {
    let mut command = cli::frothc();
    command.arg("bench").arg(repository("benches/kernels/gcd.froth"));
    let output =
        command.args(["--profile", "--target=rv32-virt", "--run", "1 bench"]).output().unwrap();
    let complaint = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.code() == Some(1) && complaint.contains("a profile needs"),
        "{complaint}"
    );
}

//! `frothc bench`, and the emulator that it counts cycles in.

use frothc::bench::{self, Way};
use frothc::output::Format;
use frothc::source::Source;
use frothc::{Options, device};
use frothc_targets::RP2040;
use frothc_tests::device::Rp2040js;
use frothc_tests::{Pico, check_all, cli, repository};
use serde_json::Value;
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
    let mut command = cli::frothc();
    let output = command
        .arg("bench")
        .arg(repository(file))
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

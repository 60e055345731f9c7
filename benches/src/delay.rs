//! How long a running program can keep a handler waiting.
//!
//! Each time the program has got [`STRIDE`] cycles further, a pin changes, and the time until its
//! handler's first word is noted. So no stretch between two safe points is missed by more than that.

use anyhow::{Context, Result, ensure};
use frothc::Build;
use frothc::device::{Device, Pico};
use frothc_tests::avr::Avr;
use frothc_tests::{Emulated, Terminal, repository};
use serde_json::json;
use std::time::Duration;

/// What the manual promises.
pub const BOUND: Duration = Duration::from_millis(1);
const STRIDE: u64 = 128;
/// A handler takes longer than this to return, so a run of this length cannot pass its end.
const GLANCE: u64 = 32;
/// In cycles. A handler that has not run by now never will.
const PATIENCE: u64 = 10_000_000;
const PIN: u8 = 2;
/// Marks the end of the run. A program with a timer of its own is never idle.
const BELL: u8 = 7;

/// Gives the longest delay, in cycles, while `call` runs.
pub type Probe = fn(&Build, call: &str) -> Result<u64>;

fn listen(lap: &str) -> String {
    format!("{PIN} 0 gpio.mode {PIN} 3 [ {lap} drop ] gpio.on")
}

/// The wait serves the last edge, which would otherwise stand behind the prompt's answer.
fn start(call: &str) -> String {
    format!("[ {call} 1 ms {BELL} emit ] call\r")
}

pub fn on_pico(build: &Build, call: &str) -> Result<u64> {
    let mut board = Emulated::new(Box::new(Pico::boot(&build.firmware.image().bytes)));
    board.read_to_prompt();
    board.enter(&listen(board.device.lap_code().context("no laps")?));
    board.send(start(call).as_bytes());

    let pico = &mut board.device.0;
    let code = build.native.code.start.0..build.native.code.end.0;
    let (mut longest, mut high) = (None, false);
    loop {
        while !code.contains(&(pico.pc() as usize)) {
            pico.run(1)?;
            if pico.take_output().contains(&BELL) {
                return longest.context("no native code ran");
            }
        }
        pico.run(STRIDE)?;
        high = !high;
        pico.drive_pin(PIN, Some(high));
        let raised = pico.cycles();
        let served = loop {
            pico.run(GLANCE)?;
            if let Some(&lap) = pico.take_watched_reads().first() {
                break lap;
            }
            ensure!(pico.cycles() - raised < PATIENCE, "an edge was lost");
        };
        longest = longest.max(Some(served - raised));
    }
}

/// The same loop runs inside the emulator, since a request for each instruction would be too slow.
pub fn on_avr(build: &Build, call: &str) -> Result<u64> {
    let mut board = Avr::new(&build.firmware);
    board.read_to_prompt();
    board.enter(&listen(board.lap_code()));
    let code = &build.native.code;
    let settings = json!({
        "input": start(call).as_bytes(), "start": code.start.0, "end": code.end.0,
        "pin": PIN, "stride": STRIDE, "glance": GLANCE, "patience": PATIENCE,
    });
    let longest = board.run_script(&repository("benches/harness/delay.cjs"), "longest", settings);
    longest.as_u64().with_context(|| longest.to_string())
}

//! The AVR boards, in avr8js under Node.js.

use super::{Activity, Device};
use froth_runtime::value::Addr;
use frothc_targets::chips::avr::Chip;
use serde_json::{Value, json};
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

const SCRIPT: &str = include_str!("avr8js.mjs");
const SLICES_PER_SECOND: u32 = 200;
/// Writes to GPIOR2, which nothing else uses.
const LAP_CODE: &str = "0 0x4B c!";

pub struct Avr8js {
    process: Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
    clock_hz: u32,
    cycles: u64,
    input: Vec<u8>,
    laps: Vec<u64>,
}

impl Avr8js {
    /// Starts Node.js, which looks for avr8js in `folders`, the current folder and its global one.
    pub fn start(folders: &[&std::path::Path]) -> io::Result<Self> {
        let mut node = Command::new("node");
        node.args(["--input-type=module", "--eval", SCRIPT]).args(folders);
        let mut process =
            node.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().map_err(|cause| {
                let advice = "install Node.js, then run `npm install --global avr8js`";
                io::Error::new(cause.kind(), format!("cannot start node ({cause}): {advice}"))
            })?;
        let (Some(requests), Some(replies)) = (process.stdin.take(), process.stdout.take()) else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        let replies = BufReader::new(replies);
        Ok(Self {
            process,
            requests,
            replies,
            clock_hz: 1,
            cycles: 0,
            input: Vec::new(),
            laps: Vec::new(),
        })
    }

    /// Powers up a new board. Without an image of its EEPROM, that is blank.
    pub fn boot(&mut self, chip: &Chip, flash: &[u8], eeprom: Option<&[u8]>) -> io::Result<()> {
        (self.clock_hz, self.cycles) = (chip.clock_hz, 0);
        let pins: Vec<_> = chip.pins.iter().map(|pin| (pin.input().0, pin.mask)).collect();
        let chip = json!({
            "flashBytes": chip.flash_bytes,
            "ramEnd": chip.layout.ram_end.0,
            "eepromBytes": chip.eeprom_bytes,
            "clockHz": chip.clock_hz,
            "isMega": chip.is_mega,
            "pins": pins,
        });
        let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)] as char;
        let flash: String =
            flash.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect();
        self.call(&json!({ "op": "boot", "chip": chip, "flash": flash, "eeprom": eeprom }))
            .map(drop)
    }

    /// One of the operations in `avr8js.mjs`.
    pub fn call(&mut self, request: &Value) -> io::Result<Value> {
        let mut reply = String::new();
        let answered = (self.requests.write_all(format!("{request}\n").as_bytes()))
            .and_then(|()| self.replies.read_line(&mut reply));
        let reply = answered.ok().and_then(|_| serde_json::from_str::<Value>(&reply).ok());
        let mut reply = reply.ok_or_else(|| io::Error::other("the emulator has ended"))?;
        match reply["Err"].as_str() {
            Some(error) => Err(io::Error::other(error)),
            None => Ok(reply["Ok"].take()),
        }
    }
}

impl Device for Avr8js {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.input.extend(bytes);
        Ok(())
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        let (input, cycles) = (std::mem::take(&mut self.input), self.clock_hz / SLICES_PER_SECOND);
        let mut reply = self.call(&json!({ "op": "run", "input": input, "cycles": cycles }))?;
        output.extend(serde_json::from_value::<Vec<u8>>(reply["output"].take())?);
        self.laps.extend(serde_json::from_value::<Vec<u64>>(reply["laps"].take())?);
        self.cycles = serde_json::from_value(reply["cycles"].take())?;
        Ok(if reply["waiting"] == true { Activity::Waiting } else { Activity::Running })
    }

    fn elapsed(&self) -> Duration {
        Duration::from_micros(self.cycles * 1_000_000 / u64::from(self.clock_hz))
    }

    fn lap_code(&self) -> Option<&'static str> {
        Some(LAP_CODE)
    }

    fn take_laps(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.laps)
    }

    fn take_profile(&mut self) -> io::Result<Vec<(Addr, u64)>> {
        let counts: Vec<(usize, u64)> =
            serde_json::from_value(self.call(&json!({ "op": "profile" }))?)?;
        Ok(counts.into_iter().map(|(word, cycles)| (Addr(2 * word), cycles)).collect())
    }
}

impl Drop for Avr8js {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

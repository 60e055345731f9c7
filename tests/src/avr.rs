//! An AVR board in avr8js.

use crate::{Terminal, node, repository};
use frothc::device::{Avr8js, Device};
use frothc::firmware::Firmware;
use frothc::source::Source;
use frothc::{Options, compile};
use frothc_targets::chips::avr::Chip;
use frothc_targets::{Architecture, Standalone, Target};
use serde_json::{Value, from_value, json};
use std::path::Path;
use std::sync::{LazyLock, Mutex};

const PATIENCE_SECONDS: u64 = 20;

/// Emulators that no test is using. A new one takes a while to start, and to warm up.
static SPARE: Mutex<Vec<Avr8js>> = Mutex::new(Vec::new());

/// A pin, its new level, and the cycle.
pub type Edge = (usize, bool, u64);

pub struct Avr {
    emulator: Option<Avr8js>,
    pub chip: &'static Chip,
    flash: Vec<u8>,
    /// Where the machine stack must end, if the firmware says.
    stack_bottom: Option<u64>,
    input: Vec<u8>,
    output: Vec<u8>,
    pub edges: Vec<Edge>,
    pub laps: Vec<u64>,
    pub cycles: u64,
    pub powered: bool,
    /// Whether nothing more can happen without input.
    pub waiting: bool,
    /// The fewest bytes that were ever left on the machine stack.
    pub stack_spare: u64,
}

pub fn chip_of(target: &Target) -> &'static Chip {
    let Architecture::Avr(chip) = target.architecture else { panic!("{target:?} is no AVR") };
    chip
}

pub fn firmware(source: &str, options: &Options) -> Firmware {
    let source = Source::new("program.froth", source).with_libraries(options.target.name);
    compile(&source, options).unwrap_or_else(|errors| panic!("{errors:#?}")).firmware
}

/// Whether the firmware has no interpreter, and so was linked from pieces.
pub fn is_static(firmware: &Firmware) -> bool {
    match firmware.target.standalone {
        Standalone::Runtimes { compiled, .. } => firmware.runtime.file() == compiled,
        Standalone::Bare => true,
    }
}

impl Avr {
    /// Powers up a board with this in its flash.
    pub fn with_flash(chip: &'static Chip, flash: Vec<u8>) -> Self {
        LazyLock::force(&node::CACHE);
        let spare = SPARE.lock().unwrap().pop();
        let start = || Avr8js::start(&[&repository("tests/emulation")]).unwrap();
        let mut avr = Self {
            emulator: Some(spare.unwrap_or_else(start)),
            chip,
            flash,
            stack_bottom: None,
            input: Vec::new(),
            output: Vec::new(),
            edges: Vec::new(),
            laps: Vec::new(),
            cycles: 0,
            powered: true,
            waiting: false,
            stack_spare: u64::MAX,
        };
        avr.boot_with(None);
        avr
    }

    pub fn new(firmware: &Firmware) -> Self {
        let mut avr = Self::with_flash(chip_of(firmware.target), firmware.image().bytes);
        avr.stack_bottom =
            firmware.runtime.address("__froth_stack_bottom").ok().map(|at| at.0 as u64 & 0xFFFF);
        avr
    }

    /// A board at its first prompt, with `source` built in.
    pub fn compiled(target: &'static Target, source: &str) -> Self {
        let mut avr = Self::new(&firmware(source, &Options::new(target)));
        avr.read_to_prompt();
        avr
    }

    pub fn boot_with(&mut self, eeprom: Option<&[u8]>) {
        self.emulator.as_mut().unwrap().boot(self.chip, &self.flash, eeprom).unwrap();
        (self.output, self.cycles, self.powered) = (Vec::new(), 0, true);
    }

    /// Turns it off and on again, and returns what it says before its prompt.
    pub fn power_cycle(&mut self) -> String {
        let eeprom = self.eeprom();
        self.boot_with(Some(&eeprom));
        self.read_to_prompt()
    }

    fn call(&mut self, request: &Value) -> Value {
        self.emulator.as_mut().unwrap().call(request).unwrap()
    }

    /// Lets the console send and receive at once, until the next boot. Type only at a prompt.
    pub fn hurry(&mut self) {
        self.call(&json!({ "op": "hurry" }));
    }

    pub fn eeprom(&mut self) -> Vec<u8> {
        from_value(self.call(&json!({ "op": "eeprom" }))).unwrap()
    }

    /// Erasing a byte of EEPROM is one step, and writing it another.
    pub fn cut_power_after(&mut self, steps: usize) {
        self.call(&json!({ "op": "cutPowerAfter", "steps": steps }));
    }

    pub fn drive(&mut self, pin: usize, high: bool) {
        self.call(&json!({ "op": "drive", "pin": pin, "high": high }));
    }

    /// Calls an operation of `tests/emulation/avr-devices.cjs`.
    pub fn device(&mut self, name: &str, settings: Value) -> Value {
        self.run_script(&repository("tests/emulation/avr-devices.cjs"), name, settings)
    }

    /// Calls a function of a CommonJS module with the emulator's board.
    pub fn run_script(&mut self, module: &Path, name: &str, settings: Value) -> Value {
        self.call(&json!({ "op": "device", "module": module, "name": name, "settings": settings }))
    }

    /// Froth code that adds the cycle at which it runs to `laps`.
    pub fn lap_code(&self) -> &'static str {
        self.emulator.as_ref().and_then(Device::lap_code).unwrap()
    }

    /// Stops early if the board waits for input. Fails the test if the machine stack overflows.
    pub fn run_micros(&mut self, micros: u64) {
        let (input, cycles) =
            (std::mem::take(&mut self.input), micros * u64::from(self.chip.clock_hz / 1_000_000));
        let mut reply = self.call(&json!({ "op": "run", "input": input, "cycles": cycles }));
        self.output.extend(from_value::<Vec<u8>>(reply["output"].take()).unwrap());
        self.edges.extend(from_value::<Vec<Edge>>(reply["edges"].take()).unwrap());
        self.laps.extend(from_value::<Vec<u64>>(reply["laps"].take()).unwrap());
        self.cycles = reply["cycles"].as_u64().unwrap();
        (self.powered, self.waiting) = (reply["powered"] == true, reply["waiting"] == true);
        if let Some(bottom) = self.stack_bottom {
            let spare = (reply["lowestStack"].as_u64().unwrap() + 1).checked_sub(bottom);
            self.stack_spare = spare.expect("the machine stack overflowed");
        }
    }

    pub fn take_output(&mut self) -> String {
        String::from_utf8_lossy(&std::mem::take(&mut self.output)).into_owned()
    }
}

impl Terminal for Avr {
    fn send(&mut self, bytes: &[u8]) {
        self.input.extend(bytes);
    }

    fn read_until(&mut self, endings: &[&str]) -> String {
        let deadline = self.cycles + PATIENCE_SECONDS * u64::from(self.chip.clock_hz);
        loop {
            self.run_micros(20_000);
            let output = String::from_utf8_lossy(&self.output);
            if endings.iter().any(|ending| output.contains(ending)) {
                return self.take_output();
            }
            let is_stuck = self.waiting || !self.powered || self.cycles > deadline;
            assert!(!is_stuck, "waited in vain for {endings:?} after {output:?}");
        }
    }
}

impl Drop for Avr {
    fn drop(&mut self) {
        SPARE.lock().unwrap().extend(self.emulator.take());
    }
}

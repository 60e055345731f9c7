//! A Raspberry Pi Pico in rp2040js, booting through the real boot ROM, with real flash timing.

use crate::node::{CACHE, RP2040_BOOT_ROM, Server};
use crate::steps;
use crate::terminal::Terminal;
use crate::usb::OnUsb;
use froth_runtime::board::Pin;
use froth_runtime::value::Addr;
use frothc::firmware::RuntimeElf;
use frothc::{Options, output::Format, source::Source};
use frothc_targets::RP2040;
use serde_json::{Value, json};
use std::sync::{LazyLock, Mutex};
use tempfile::NamedTempFile;

pub const CYCLES_PER_MS: u64 = frothc_targets::chips::rp2040::CLOCK_HZ as u64 / 1000;

/// Node runs several times faster once warm, so processes are used again.
static IDLE_SERVERS: Mutex<Vec<Server>> = Mutex::new(Vec::new());

/// The firmware of an empty program.
pub static BARE_UF2: LazyLock<Vec<u8>> = LazyLock::new(|| uf2(""));

pub fn uf2(source: &str) -> Vec<u8> {
    let build = frothc::compile(
        &Source::new("program.froth", source).with_libraries(RP2040.name),
        &Options::new(&RP2040),
    );
    Format::Uf2.encode(&build.unwrap().firmware).unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    Uart,
    Usb,
}

impl Port {
    pub const BOTH: [Self; 2] = [Self::Uart, Self::Usb];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Uart => "uart",
            Self::Usb => "usb",
        }
    }
}

/// What the computer at the other end of the USB cable does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UsbTerminal {
    Closed,
    Reading,
    /// Has the port open, and takes no output.
    Stalled,
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Done,
    PowerCut,
    Limit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GpioEvent {
    pub pin: Pin,
    pub high: bool,
    pub cycle: u64,
}

/// The counts are since the last [`Pico::boot`].
#[derive(Clone, Copy, Debug)]
pub struct Status {
    pub pc: Addr,
    /// Sleep included.
    pub cycles: u64,
    pub resets: u64,
    pub flash_bytes_written: u64,
    pub uart_overruns: u64,
    /// Bytes that were sent and have not reached the chip yet.
    pub unsent: u64,
}

pub struct Pico {
    server: Option<Server>,
    /// The port on which this is a [`Terminal`].
    pub port: Port,
    /// How many cycles one wait for output may take.
    pub patience: u64,
}

impl Pico {
    /// Powered off, with `uf2` in its flash.
    pub fn flashed(uf2: &[u8]) -> Self {
        let idle = IDLE_SERVERS.lock().unwrap().pop();
        let start = || Server::start("serve-pico.mjs", &[&CACHE.join(RP2040_BOOT_ROM)]);
        let server = Some(idle.unwrap_or_else(start));
        let mut pico = Self { server, port: Port::Uart, patience: 4000 * CYCLES_PER_MS };
        pico.call(json!({"op": "new"}));
        pico.load_uf2(uf2);
        pico
    }

    /// Booted from `uf2` and at its first prompt on `port`.
    pub fn at_prompt(uf2: &[u8], port: Port) -> Self {
        let mut pico = Self::flashed(uf2);
        pico.port = port;
        pico.reboot();
        pico
    }

    /// At the UART prompt of an empty program.
    pub fn bare() -> Self {
        Self::bare_on(Port::Uart)
    }

    pub fn bare_on(port: Port) -> Self {
        Self::at_prompt(&BARE_UF2, port)
    }

    /// At the UART prompt, with `source` compiled in.
    pub fn compiled(source: &str) -> Self {
        Self::at_prompt(&uf2(source), Port::Uart)
    }

    /// Flashes a UF2. Sectors that it does not touch are kept.
    pub fn load_uf2(&mut self, uf2: &[u8]) {
        self.call_with_file("loadUf2", uf2);
    }

    pub fn flash(&mut self) -> Vec<u8> {
        std::fs::read(self.call_with_file("getFlash", &[])).unwrap()
    }

    /// Replaces the whole flash; what `bytes` does not cover is erased.
    pub fn set_flash(&mut self, bytes: &[u8]) {
        self.call_with_file("setFlash", bytes);
    }

    /// Lets this many more bytes of flash be erased or programmed, and then cuts the power.
    pub fn cut_power_after(&mut self, bytes: u64) {
        self.call(json!({"op": "cutPowerAfter", "bytes": bytes}));
    }

    /// Powers on, or off and on, and runs nothing yet.
    pub fn boot(&mut self) {
        self.call(json!({"op": "boot"}));
    }

    /// Powers off and on, and returns the output before the first prompt.
    pub fn reboot(&mut self) -> String {
        self.boot();
        self.read_to_prompt()
    }

    /// Hands hard faults to the firmware, as the chip does. By default one fails the test.
    pub fn deliver_hard_faults(&mut self) {
        self.call(json!({"op": "configure", "settings": {"deliverHardFaults": true}}));
    }

    /// Makes the UART's sender obey XON and XOFF.
    pub fn obey_flow_control(&mut self) {
        self.call(json!({"op": "configure", "settings": {"uartFlowControl": true}}));
    }

    pub fn set_usb_terminal(&mut self, terminal: UsbTerminal) {
        let (open, reading) = (terminal != UsbTerminal::Closed, terminal == UsbTerminal::Reading);
        self.call(json!({"op": "usbTerminal", "settings": {"open": open, "reading": reading}}));
    }

    pub fn set_usb_baud(&mut self, baud: u32) {
        self.call(json!({"op": "usbTerminal", "settings": {"baud": baud}}));
    }

    pub fn run(&mut self, cycles: u64) -> Stop {
        stop(&self.call(json!({"op": "run", "cycles": cycles})))
    }

    pub fn run_ms(&mut self, ms: u64) -> Stop {
        self.run(ms * CYCLES_PER_MS)
    }

    /// Runs until the unread output contains one of `endings`, and leaves it unread.
    pub fn run_until(&mut self, endings: &[&str]) -> Stop {
        let (port, cycles) = (self.port.name(), self.patience);
        stop(
            &self.call(
                json!({"op": "runUntil", "port": port, "endings": endings, "cycles": cycles}),
            ),
        )
    }

    /// Takes the unread output.
    pub fn take(&mut self) -> String {
        let output = self.call(json!({"op": "take", "port": self.port.name()}));
        let bytes: Vec<u8> = output.as_str().unwrap().chars().map(|byte| byte as u8).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Types `line`, and returns its answer and the cycles from the echo of Enter to the prompt.
    pub fn time(&mut self, line: &str) -> (String, u64) {
        self.send(format!("{line}\r").as_bytes());
        assert_eq!(self.run_until(&["\n"]), Stop::Done, "no echo");
        let start = self.status().cycles;
        let answer = self.read_to_prompt().split_once('\n').unwrap_or_default().1.to_owned();
        (answer, self.status().cycles - start)
    }

    /// Runs for `cycles`, and returns where the program counter was every hundred or so.
    pub fn sample_pc(&mut self, cycles: u64) -> Vec<Addr> {
        let samples = self.call(json!({"op": "samplePc", "cycles": cycles}));
        serde_json::from_value::<Vec<usize>>(samples).unwrap().into_iter().map(Addr).collect()
    }

    /// Starts to count the steps that the interpreter of `runtime` makes.
    pub fn count_steps(&mut self, runtime: &RuntimeElf) {
        let address = steps::dispatcher(runtime).0;
        self.call(json!({"op": "configure", "settings": {"countedAddress": address, "visits": 0}}));
    }

    pub fn steps(&mut self) -> u64 {
        self.call(json!({"op": "visits"})).as_u64().unwrap()
    }

    /// The levels that pins were driven to since the last call.
    pub fn take_gpio(&mut self) -> Vec<GpioEvent> {
        let events: Vec<_> = serde_json::from_value(self.call(json!({"op": "takeGpio"}))).unwrap();
        events
            .into_iter()
            .map(|(pin, high, cycle)| GpioEvent { pin: Pin(pin), high, cycle })
            .collect()
    }

    /// Drives a pin from outside.
    pub fn drive_gpio(&mut self, pin: Pin, high: bool) {
        self.call(json!({"op": "driveGpio", "pin": pin.0, "high": high}));
    }

    /// Calls an operation of `tests/emulation/devices.mjs`.
    pub fn device(&mut self, name: &str, settings: Value) -> Value {
        self.call(json!({"op": "device", "name": name, "settings": settings}))
    }

    pub fn status(&mut self) -> Status {
        let status = self.call(json!({"op": "status"}));
        let number = |name: &str| status[name].as_u64().unwrap();
        Status {
            pc: Addr(number("pc") as usize),
            cycles: number("cycles"),
            resets: number("resets"),
            flash_bytes_written: number("flashBytesWritten"),
            uart_overruns: number("uartOverruns"),
            unsent: number("unsent"),
        }
    }

    fn call(&mut self, request: Value) -> Value {
        let reply = self.server.as_mut().unwrap().call(&request);
        reply.unwrap_or_else(|error| panic!("{error}\nunread output: {:?}", self.take()))
    }

    fn call_with_file(&mut self, operation: &str, bytes: &[u8]) -> NamedTempFile {
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        self.call(json!({"op": operation, "path": file.path()}));
        file
    }
}

fn stop(reply: &Value) -> Stop {
    match reply.as_str() {
        Some("done") => Stop::Done,
        Some("power-cut") => Stop::PowerCut,
        _ => Stop::Limit,
    }
}

impl Terminal for Pico {
    fn send(&mut self, bytes: &[u8]) {
        self.call(json!({"op": "send", "port": self.port.name(), "bytes": bytes}));
    }

    fn read_until(&mut self, endings: &[&str]) -> String {
        let (stop, output) = (self.run_until(endings), self.take());
        assert_eq!(stop, Stop::Done, "no {endings:?} in {output:?}; {:x?}", self.status());
        output
    }
}

impl OnUsb for Pico {
    fn operate(&mut self, request: Value) -> Value {
        self.call(request)
    }

    fn pass_ms(&mut self, ms: u64) {
        self.run_ms(ms);
    }
}

impl Drop for Pico {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            IDLE_SERVERS.lock().unwrap().extend(self.server.take());
        }
    }
}

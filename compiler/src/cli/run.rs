//! `frothc run`

use super::keyboard::{Key, Keyboard};
use super::options::{self, CodeArgs};
use super::piped;
use super::report::Reporter;
use crate::device::{self, Activity, Device, Dialogue};
use crate::host;
use crate::source::Source;
use clap::builder::{PossibleValue, PossibleValuesParser};
use frothc_targets::Target;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

const HOST: &str = "host";

#[derive(clap::Args)]
pub struct Args {
    /// The source file [default: an empty program]
    #[arg(value_hint = clap::ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// This computer, or a board to emulate
    #[arg(short, long, default_value = HOST, value_parser = machine_names())]
    target: String,
    #[command(flatten)]
    code: CodeArgs,
}

fn machine_names() -> PossibleValuesParser {
    let host = PossibleValue::new(HOST).help("This computer, with 32-bit cells");
    PossibleValuesParser::new([host].into_iter().chain(options::target_names()))
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let source = match &args.file {
        Some(file) => options::load(file, &args.target)?,
        None => Source::new("<empty>", ""),
    };
    match Target::by_name(&args.target) {
        Some(target) => in_emulator(args, &source, target, reporter),
        None => on_host(args, &source, reporter),
    }
}

fn on_host(args: &Args, source: &Source, reporter: &Reporter) -> anyhow::Result<()> {
    let options =
        host::Options { native: args.code.native(), region_strict: args.code.region_strict };
    let image = reporter.accept(source, host::build(source, &options))?;
    reporter.diagnostics(source, &image.warnings);
    Ok(host::run(&image, &host::Session::default())?)
}

fn in_emulator(
    args: &Args,
    source: &Source,
    target: &'static Target,
    reporter: &Reporter,
) -> anyhow::Result<()> {
    let mut device = device::emulate(&args.code.compile(source, target, reporter)?.firmware)?;
    if io::stdin().is_terminal() {
        reporter.note(&format!(
            "Emulating {}. Ctrl-C interrupts the program, and Ctrl-D leaves.",
            target.name
        ));
        be_its_terminal(&mut *device)?;
    } else {
        piped::converse(&mut Dialogue::new(device), piped::mentions_key(source.text()), reporter)?;
    }
    Ok(())
}

/// Passes keys and output unchanged, and keeps the device from running faster than real time.
fn be_its_terminal(device: &mut dyn Device) -> io::Result<()> {
    let keyboard = Keyboard::take()?;
    let mut screen = io::stdout();
    loop {
        let (start, device_start) = (Instant::now(), device.elapsed());
        let mut output = Vec::new();
        let activity = device.receive(&mut output)?;
        screen.write_all(&output)?;
        screen.flush()?;
        let mut pause = match activity {
            Activity::Running => (device.elapsed() - device_start).saturating_sub(start.elapsed()),
            Activity::Waiting => Duration::from_secs(1),
        };
        while let Some(key) = keyboard.read(std::mem::take(&mut pause))? {
            match key {
                Key::Bytes(bytes) => device.send(&bytes)?,
                Key::Quit => return screen.write_all(b"\r\n"),
            }
        }
    }
}

//! `frothc run`

use super::Failure;
use super::keyboard::{Key, Keyboard};
use super::machine::{Machine, TargetArg, TargetParser};
use super::options::{self, CodeArgs};
use super::piped;
use super::report::Reporter;
use crate::device::{self, Activity, Device, Dialogue, Qemu};
use crate::host;
use crate::source::Source;
use frothc_targets::{Board, RV32_VIRT};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

#[derive(clap::Args)]
pub struct Args {
    /// The source file [default: an empty program]
    #[arg(value_hint = clap::ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// This computer, or a chip, a board or a board's .toml file to emulate
    #[arg(short, long, default_value = host::NAME, value_parser = TargetParser::boards_and_host())]
    target: TargetArg,
    #[command(flatten)]
    code: CodeArgs,
    #[command(flatten)]
    session: SessionArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "On the host")]
struct SessionArgs {
    /// Where `save` keeps snapshots, also on rv32-virt [default on the host: the source's name,
    /// with .snapshot]
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    snapshot: Option<PathBuf>,
    /// Print each change of a pin on standard error
    #[arg(long)]
    trace_gpio: bool,
    /// Write the pins as a VCD waveform
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    vcd: Option<PathBuf>,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let machine = args.target.machine(reporter)?;
    let source = match &args.file {
        Some(file) => options::load(file, machine.chip_name())?,
        None => Source::new("<empty>", ""),
    };
    let SessionArgs { snapshot, trace_gpio, vcd } = &args.session;
    match machine {
        Machine::Host => on_host(args, &source, reporter),
        Machine::Board(_) if *trace_gpio || vcd.is_some() => {
            Err(Failure::Usage("--trace-gpio and --vcd need --target host".into()).into())
        }
        Machine::Board(board) if snapshot.is_some() && board.chip().name != RV32_VIRT.name => {
            Err(Failure::Usage("--snapshot needs --target host or rv32-virt".into()).into())
        }
        Machine::Board(board) => in_emulator(args, &source, &board, reporter),
    }
}

fn on_host(args: &Args, source: &Source, reporter: &Reporter) -> anyhow::Result<()> {
    let SessionArgs { snapshot, trace_gpio, vcd } = &args.session;
    vcd.iter().try_for_each(|vcd| options::spare_sources(vcd, source))?;
    let image = args.code.compile_for_host(source, reporter)?;
    let usual = host::usual_snapshot_file(args.file.as_deref().unwrap_or(Path::new("froth")));
    let snapshot = Some(snapshot.clone().unwrap_or(usual));
    Ok(host::run(&image, &host::Session { snapshot, trace_gpio: *trace_gpio, vcd: vcd.clone() })?)
}

fn in_emulator(
    args: &Args,
    source: &Source,
    board: &Board,
    reporter: &Reporter,
) -> anyhow::Result<()> {
    let firmware = args.code.compile(source, board, reporter)?.firmware;
    let mut device = match &args.session.snapshot {
        Some(pflash) => Box::new(Qemu::boot(&firmware.image().bytes, Some(pflash))?),
        None => device::emulate(&firmware)?,
    };
    if io::stdin().is_terminal() {
        reporter.note(&format!(
            "Emulating {}. Ctrl-C interrupts the program, and Ctrl-D leaves.",
            board.name()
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

//! Flashing an AVR with avrdude.

use super::{Port, Route};
use frothc_firmware::Firmware;
use frothc_firmware::output::Format;
use frothc_targets::board::Flashing;
use std::io::{self, Write};
use std::path::Path;
use std::process::{Command, Stdio};

pub fn flash(firmware: &Firmware, flashing: &Flashing, route: &Route) -> io::Result<String> {
    let mut file = tempfile::Builder::new().suffix(".hex").tempfile()?;
    file.write_all(&Format::Hex.encode(firmware).map_err(io::Error::other)?)?;

    // `--programmer` may name the boot loader of the board, or that of its chip's usual board.
    let usual = Flashing::usual_for(firmware.target);
    let mut ways = [flashing].into_iter().chain(&usual).filter_map(programmer_and_bauds);
    let (programmer, bauds) = match route.programmer.as_deref() {
        Some(asked) => ways.find(|(name, _)| *name == asked).unwrap_or((asked, &[])),
        None => ways.next().ok_or(io::ErrorKind::Unsupported)?,
    };
    let port = match &route.port {
        None if !bauds.is_empty() => Some(Port::or_find(None)?),
        port => port.clone(),
    };
    let job = Job { chip: firmware.target.name, programmer, port: port.as_ref(), hex: file.path() };

    let mut complaints = Vec::new();
    for baud in bauds.iter().copied().map(Some).chain(bauds.is_empty().then_some(None)) {
        let output = job.command(baud).output().map_err(|cause| {
            let advice = "install it with your package manager, or with the Arduino IDE";
            io::Error::new(cause.kind(), format!("cannot start avrdude ({cause}): {advice}"))
        })?;
        if output.status.success() {
            return Ok(job.port.map_or_else(|| programmer.to_owned(), Port::to_string));
        }
        let speed = baud.filter(|_| bauds.len() > 1).map(|baud| format!(" at {baud} baud"));
        let (speed, said) = (speed.unwrap_or_default(), String::from_utf8_lossy(&output.stderr));
        complaints.push(format!("avrdude failed{speed} ({}):\n{}", output.status, said.trim()));
    }
    Err(io::Error::other(complaints.join("\n")))
}

/// What `-c` takes. Only a boot loader has speeds.
fn programmer_and_bauds(flashing: &Flashing) -> Option<(&str, &[u32])> {
    match flashing {
        Flashing::BootLoader { protocol, bauds } => Some((protocol, bauds)),
        Flashing::Programmer(name) => Some((name, &[])),
        _ => None,
    }
}

struct Job<'a> {
    chip: &'a str,
    programmer: &'a str,
    port: Option<&'a Port>,
    hex: &'a Path,
}

impl Job<'_> {
    fn command(&self, boot_loader_baud: Option<u32>) -> Command {
        let mut avrdude = Command::new("avrdude");
        avrdude.args(["-p", self.chip, "-c", self.programmer]).stdin(Stdio::null());
        match self.port {
            Some(Port::Serial(path)) => avrdude.args(["-P", path]),
            Some(Port::Tcp(address)) => avrdude.args(["-P", &format!("net:{address}")]),
            None => &mut avrdude,
        };
        if let Some(baud) = boot_loader_baud {
            // A boot loader erases each page as it writes it, and cannot erase the chip.
            avrdude.args(["-b", &baud.to_string(), "-D"]);
        }
        avrdude.arg("-U").arg(format!("flash:w:{}:i", self.hex.display()));
        avrdude
    }
}

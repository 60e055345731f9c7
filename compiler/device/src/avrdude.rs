//! Flashing an AVR with avrdude.

use super::{Port, Route};
use frothc_firmware::Firmware;
use frothc_firmware::output::Format;
use frothc_targets::chips::avr::Chip;
use std::io::{self, Write};
use std::process::{Command, Stdio};

pub fn flash(firmware: &Firmware, chip: &Chip, route: &Route) -> io::Result<String> {
    let mut file = tempfile::Builder::new().suffix(".hex").tempfile()?;
    file.write_all(&Format::Hex.encode(firmware).map_err(io::Error::other)?)?;

    let mut avrdude = Command::new("avrdude");
    let programmer = route.programmer.as_deref().or(chip.boot_loader).unwrap_or("usbasp");
    avrdude.args(["-p", chip.name, "-c", programmer]);
    let through_boot_loader = Some(programmer) == chip.boot_loader;
    let port = match &route.port {
        None if through_boot_loader => Some(Port::or_find(None)?),
        port => port.clone(),
    };
    match &port {
        Some(Port::Serial(path)) => avrdude.args(["-P", path]),
        Some(Port::Tcp(address)) => avrdude.args(["-P", &format!("net:{address}")]),
        None => &mut avrdude,
    };
    if through_boot_loader {
        // A boot loader erases each page as it writes it, and cannot erase the chip.
        avrdude.args(["-b", "115200", "-D"]);
    }
    avrdude.arg("-U").arg(format!("flash:w:{}:i", file.path().display()));

    let output = avrdude.stdin(Stdio::null()).output().map_err(|cause| {
        let advice = "install it with your package manager, or with the Arduino IDE";
        io::Error::new(cause.kind(), format!("cannot start avrdude ({cause}): {advice}"))
    })?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(io::Error::other(format!(
            "avrdude failed ({}):\n{}",
            output.status,
            said.trim()
        )));
    }
    Ok(port.map_or_else(|| programmer.to_owned(), |port| port.to_string()))
}

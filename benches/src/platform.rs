//! The chips that the suite runs on. Each is a file here and its C start-up code in `harness/`.

mod atmega2560;
mod rp2040;
mod rv32_virt;

use crate::delay::Probe;
use frothc::device::Device;
use frothc::firmware::Firmware;
use frothc_targets::Target;
use std::io;
use std::path::Path;

pub static ALL: &[Platform] = &[rp2040::PLATFORM, rv32_virt::PLATFORM, atmega2560::PLATFORM];

#[cfg(test)]
pub fn of(target: &Target) -> Option<&'static Platform> {
    ALL.iter().find(|platform| platform.target.name == target.name)
}

/// What to measure on. A platform with one emulator ignores this.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Emulator {
    /// The one whose figures are recorded.
    Reference,
    Quick,
}

pub type Boot<Image> = fn(&Image, Emulator) -> io::Result<Box<dyn Device>>;

pub struct Platform {
    pub target: &'static Target,
    /// What the laps of its devices count.
    pub unit: &'static str,
    /// What precedes `gcc`, `nm` and `objdump`.
    pub tool_prefix: &'static str,
    /// What chooses the processor, for compiling and for linking.
    pub machine_flags: &'static [&'static str],
    /// The start-up code and how to link it, with paths from `benches/`.
    pub link_flags: &'static [&'static str],
    /// Whether the figures of peers and the ceilings of operations are for this chip. Programs are
    /// timed beside a timer only here.
    pub is_reference: bool,
    /// The benchmarks that cannot run on it.
    pub skipped: &'static [&'static str],
    /// `None` if its emulator has no pins, or no cycles.
    pub handler_delay: Option<Probe>,
    pub boot_firmware: Boot<Firmware>,
    /// Boots the ELF file of a C twin.
    pub boot_twin: Boot<Path>,
}

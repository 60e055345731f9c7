//! QEMU's RISC-V `virt` machine.

use super::{Activity, Device, Stream, while_doing};
use frothc_firmware::ERASED;
use frothc_firmware::output::write_atomically;
use frothc_targets::chips::rv32_virt as chip;
use std::ffi::OsString;
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use tempfile::NamedTempFile;

const PROGRAM: &str = "qemu-system-riscv32";
/// Virtual time advances a nanosecond with each instruction, and the real-time clock shows it.
const MACHINE: &str = "-machine virt -m 8M -bios none -nodefaults -display none \
    -icount shift=0 -rtc clock=vm -chardev stdio,id=console,signal=off -serial chardev:console";
const READ_NANOSECONDS: &str = "0x101000 @";
const HOW_TO_INSTALL: &str = "install QEMU (Debian and Ubuntu: `sudo apt-get install \
    qemu-system-misc`; macOS: `brew install qemu`; others: https://www.qemu.org/download)";

pub struct Qemu {
    console: Stream,
    reports: Reports,
    _image: NamedTempFile,
}

impl Qemu {
    /// Starts with `flash` at the start of memory. Snapshots go to the file `pflash`, which is made
    /// if need be. Without one they last until QEMU ends.
    pub fn boot(flash: &[u8], pflash: Option<&Path>) -> io::Result<Self> {
        let mut image = NamedTempFile::new()?;
        image.write_all(flash)?;
        let (start, flag) = (chip::FLASH.0, chip::SUPERVISED.0);
        let load = format!("loader,force-raw=on,addr={start:#x},file=");

        let mut command = Command::new(PROGRAM);
        command.args(MACHINE.split_whitespace());
        command.arg("-device").arg(with_path(&load, image.path()));
        command.arg("-device").arg(format!("loader,addr={flag:#x},data=1,data-len=4"));
        if let Some(pflash) = pflash {
            let using = format!("cannot keep snapshots in {}", pflash.display());
            prepare_pflash(pflash).map_err(|cause| while_doing(using, cause))?;
            let drive = "if=pflash,unit=1,format=raw,file.driver=file,file.filename=";
            command.arg("-drive").arg(with_path(drive, pflash));
        }
        let console = Stream::spawn(&mut command).map_err(|error| match error.kind() {
            ErrorKind::NotFound => {
                io::Error::new(error.kind(), format!("rv32-virt needs {PROGRAM}: {HOW_TO_INSTALL}"))
            }
            _ => error,
        })?;
        Ok(Self { console, reports: Reports::default(), _image: image })
    }
}

/// QEMU's options are split at commas, except doubled ones.
fn with_path(option: &str, path: &Path) -> OsString {
    format!("{option}{}", path.display().to_string().replace(',', ",,")).into()
}

/// QEMU wants a file of the chip's exact size. Any other is not ours to change.
fn prepare_pflash(path: &Path) -> io::Result<()> {
    match path.metadata() {
        Ok(file) if file.len() == chip::PFLASH_BYTES as u64 => Ok(()),
        Ok(_) => Err(io::Error::other("it is not a flash image of rv32-virt, which has 32 MiB")),
        Err(_) => write_atomically(path, &vec![ERASED; chip::PFLASH_BYTES]),
    }
}

/// Follows the firmware's reports of waiting for input, and takes them out of its output.
#[derive(Default)]
struct Reports {
    /// Bytes that were sent, and not yet reported as read.
    unread: usize,
    mid_report: bool,
    waiting: bool,
}

impl Reports {
    fn hear(&mut self, byte: u8) -> Option<u8> {
        let after_marker = std::mem::take(&mut self.mid_report);
        self.waiting = false;
        match (after_marker, byte) {
            (false, chip::REPORT) => self.mid_report = true,
            (true, chip::REPORT) | (false, _) => return Some(byte),
            (true, chip::RESETTING) => self.unread = 0,
            (true, count) => {
                self.unread = self.unread.saturating_sub(count.into());
                self.waiting = true;
            }
        }
        None
    }
}

impl Device for Qemu {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.reports.unread += bytes.len();
        self.console.send(bytes)
    }

    fn receive(&mut self, output: &mut Vec<u8>) -> io::Result<Activity> {
        let mut heard = Vec::new();
        self.console.receive(&mut heard)?;
        output.extend(heard.into_iter().filter_map(|byte| self.reports.hear(byte)));
        let waiting = self.reports.waiting && self.reports.unread == 0;
        Ok(if waiting { Activity::Waiting } else { Activity::Running })
    }

    fn elapsed(&self) -> Duration {
        self.console.elapsed()
    }

    fn cycle_counter(&self) -> Option<&'static str> {
        Some(READ_NANOSECONDS)
    }
}

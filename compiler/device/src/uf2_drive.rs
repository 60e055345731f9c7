//! Flashes a board by copying a file to the drive that its boot loader shows.

use super::{Dialogue, Port, Route, while_doing};
use frothc_firmware::Firmware;
use frothc_firmware::output::Format;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Every UF2 boot loader describes itself in this file.
const INFO_FILE: &str = "INFO_UF2.TXT";
/// How long a board may take to restart, and the desktop to mount it.
const MOUNT_PATIENCE: Duration = Duration::from_secs(15);
/// A boot loader ignores a file for another chip in silence. These are the `Board-ID`s that tell.
const BOARD_IDS: [(&str, &str); 2] = [("RPI-RP2", "rp2040"), ("RP2350", "rp2350")];

pub fn flash(firmware: &Firmware, route: &Route) -> io::Result<String> {
    let uf2 = Format::Uf2.encode(firmware).map_err(io::Error::other)?;
    let drive = match route {
        // A drive that is there already is not the board that the user pointed at.
        Route { port: Some(_), drive: None, .. } => restart_as_drive(route, &drives(route))?,
        _ => only(drives(route))?.map_or_else(|| restart_as_drive(route, &[]), Ok)?,
    };
    check_chip(&drive, firmware.target.name)?;
    copy(&uf2, &drive)
        .map_err(|cause| while_doing(format!("cannot write to {}", drive.display()), cause))?;
    Ok(drive.display().to_string())
}

fn restart_as_drive(route: &Route, other_drives: &[PathBuf]) -> io::Result<PathBuf> {
    const BY_HAND: &str =
        "hold BOOTSEL while you plug the board in, mount its drive, and try again";
    let port = Port::or_find(route.port.as_ref())
        .map_err(|cause| io::Error::new(cause.kind(), format!("{cause}; or {BY_HAND}")))?;
    // `bootsel` works over any cable, and the touch with any firmware. Either makes the port vanish.
    let mut dialogue = Dialogue::new(Box::new(port.open()?));
    if dialogue.interrupt().is_ok() {
        _ = dialogue.ask("bootsel", Duration::from_millis(200));
    }
    drop(dialogue);
    _ = port.touch();

    let start = Instant::now();
    while start.elapsed() < MOUNT_PATIENCE {
        let mut drives = drives(route);
        drives.retain(|drive| !other_drives.contains(drive));
        if let Some(drive) = only(drives)? {
            return Ok(drive);
        }
        sleep(Duration::from_millis(100));
    }
    let message = format!("no UF2 drive appeared after restarting the board on {port}: {BY_HAND}");
    Err(io::Error::new(io::ErrorKind::TimedOut, message))
}

fn drives(route: &Route) -> Vec<PathBuf> {
    let mut folders = route.drive.clone().map_or_else(mount_points, |drive| vec![drive]);
    folders.retain(|folder| folder.join(INFO_FILE).is_file());
    folders
}

fn only(mut drives: Vec<PathBuf>) -> io::Result<Option<PathBuf>> {
    if drives.len() > 1 {
        return Err(io::Error::other(format!(
            "found several UF2 drives {drives:?}: choose one with --drive"
        )));
    }
    Ok(drives.pop())
}

fn mount_points() -> Vec<PathBuf> {
    if cfg!(windows) {
        ('D'..='Z').map(|letter| format!("{letter}:\\").into()).collect()
    } else if cfg!(target_os = "macos") {
        let volumes = fs::read_dir("/Volumes").into_iter().flatten().flatten();
        volumes.map(|volume| volume.path()).collect()
    } else {
        fat_mounts(&fs::read_to_string("/proc/mounts").unwrap_or_default())
    }
}

fn fat_mounts(table: &str) -> Vec<PathBuf> {
    let mount = |line: &str| match line.split(' ').collect::<Vec<_>>()[..] {
        [_, folder, "vfat" | "msdos", ..] => Some(folder.replace("\\040", " ").into()),
        _ => None,
    };
    table.lines().filter_map(mount).collect()
}

fn check_chip(drive: &Path, target: &str) -> io::Result<()> {
    let info = fs::read_to_string(drive.join(INFO_FILE)).unwrap_or_default();
    let id = info.lines().find_map(|line| line.strip_prefix("Board-ID:")).map(str::trim);
    match BOARD_IDS.iter().find(|(known, _)| Some(*known) == id) {
        Some((_, chip)) if !target.starts_with(chip) => Err(io::Error::other(format!(
            "the board at {} is an {chip}, and this firmware is for {target}: use --target {chip}",
            drive.display()
        ))),
        _ => Ok(()),
    }
}

fn copy(uf2: &[u8], drive: &Path) -> io::Result<()> {
    let mut file = File::create(drive.join("firmware.uf2"))?;
    file.write_all(uf2)?;
    // The board restarts as soon as it has the last block, and that can fail the flush.
    file.sync_all().or_else(|error| {
        sleep(Duration::from_secs(1));
        if drive.join(INFO_FILE).exists() { Err(error) } else { Ok(()) }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_fat_file_systems_are_looked_at() {
        let table = "server:/ /net nfs rw 0 0\n/dev/sda1 /media/a\\040b/RPI-RP2 vfat rw 0 0\n";
        assert_eq!(fat_mounts(table), [Path::new("/media/a b/RPI-RP2")]);
    }
}

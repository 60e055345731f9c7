//! The two snapshot banks, kept in one file.
//!
//! The file is a signature, the length of the first bank as four bytes, and then both banks without
//! the erased bytes at their ends.

use crate::file_error;
use froth_runtime::error::{Error, Result};
use froth_runtime::snapshot::storage::{ERASED, Offset, Storage};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

const SIGNATURE: &[u8] = b"Froth snapshots 1\n";
const BANK_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct SnapshotFile {
    path: Option<PathBuf>,
    banks: [Vec<u8>; 2],
    changed: bool,
}

impl SnapshotFile {
    /// A file that does not exist is made by the first save. Any other kind of file is refused.
    pub fn open(path: Option<&Path>) -> io::Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let banks = match File::open(path).and_then(read_banks) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Default::default(),
            banks => banks.map_err(|cause| file_error("read snapshots from", path, &cause))?,
        };
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        Ok(Self { path: Some(path), banks, changed: false })
    }

    fn replace(&self, path: &Path) -> io::Result<()> {
        let mut draft = path.as_os_str().to_owned();
        draft.push(format!(".{}.tmp", std::process::id()));
        let [first, second] = &self.banks;
        let mut file = File::create_new(&draft)?;
        let length = (first.len() as u32).to_le_bytes();
        (file.write_all(&[SIGNATURE, &length, first, second].concat()))
            .and_then(|()| file.sync_all())
            .and_then(|()| fs::rename(&draft, path))
            .inspect_err(|_| _ = fs::remove_file(&draft))
    }
}

fn read_banks(file: File) -> io::Result<[Vec<u8>; 2]> {
    let is_regular = file.metadata()?.is_file();
    let mut bytes = Vec::new();
    file.take(3 * BANK_BYTES as u64).read_to_end(&mut bytes)?;
    let banks = bytes.strip_prefix(SIGNATURE).and_then(|rest| {
        let (length, banks) = rest.split_first_chunk()?;
        Some(banks.split_at(banks.len().min(u32::from_le_bytes(*length) as usize)))
    });
    match banks {
        Some((first, second)) => Ok([first.to_vec(), second.to_vec()]),
        None if bytes.is_empty() && is_regular => Ok(Default::default()),
        None => Err(io::Error::other("it is not a snapshot file")),
    }
}

impl Storage for &mut SnapshotFile {
    fn bank_bytes(&self) -> usize {
        BANK_BYTES
    }

    fn read(&self, at: Offset) -> u8 {
        let bank = self.banks.get(at.0 / BANK_BYTES);
        bank.and_then(|bank| bank.get(at.0 % BANK_BYTES)).copied().unwrap_or(ERASED)
    }

    fn write(&mut self, at: Offset, byte: u8) {
        if self.read(at) != byte
            && let Some(bank) = self.banks.get_mut(at.0 / BANK_BYTES)
        {
            let index = at.0 % BANK_BYTES;
            bank.resize(bank.len().max(index + 1), ERASED);
            bank[index] = byte;
            self.changed = true;
        }
    }

    fn flush(&mut self) -> Result {
        if let Some(path) = self.path.as_ref().filter(|_| self.changed) {
            self.replace(path).map_err(|cause| {
                eprintln!("{}", file_error("write", path, &cause));
                Error::IO
            })?;
        }
        self.changed = false;
        Ok(())
    }
}

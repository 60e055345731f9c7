//! The files that firmware is written as.

mod elf;
mod hex;
pub mod object;
pub mod uf2;

use crate::Firmware;
use froth_runtime::value::Width;
use frothc_targets::Target;
use std::io::{self, Write};
use std::path::Path;
use std::{fmt, fs};

/// The section of an ELF file that holds [`Firmware::notes`].
pub const NOTES_SECTION: &str = ".froth.build";

/// A kind of file that firmware is written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Uf2,
    Elf,
    Hex,
    Bin,
    /// The program alone, for a linker.
    Obj,
}

/// Why firmware cannot be written in a [`Format`].
#[derive(Debug, thiserror::Error)]
pub enum EncodeError {
    #[error("{0} has no UF2 boot loader: write .elf, .hex or .bin")]
    NoUf2(&'static str),
    #[error("frothc writes no object files for {0}")]
    NoObject(&'static str),
    #[error("the runtime's ELF file is damaged: {0}")]
    ReadElf(#[from] ::object::Error),
    #[error(transparent)]
    WriteElf(#[from] ::object::write::Error),
    #[error(transparent)]
    WriteHex(#[from] ihex::WriterError),
}

impl Format {
    pub const ALL: [Self; 5] = [Self::Uf2, Self::Elf, Self::Hex, Self::Bin, Self::Obj];

    pub fn extension(self) -> &'static str {
        match self {
            Self::Uf2 => "uf2",
            Self::Elf => "elf",
            Self::Hex => "hex",
            Self::Bin => "bin",
            Self::Obj => "o",
        }
    }

    /// What a target's own tools take: the file for its boot loader, its programmer or its emulator.
    pub fn usual_for(target: &Target) -> Self {
        match target.layout.width {
            _ if target.uf2_family.is_some() => Self::Uf2,
            Width::Bits16 => Self::Hex,
            Width::Bits32 => Self::Elf,
        }
    }

    /// The format that a file's extension names.
    pub fn of_path(path: &Path) -> Option<Self> {
        let extension = path.extension()?;
        Self::ALL.into_iter().find(|format| extension.eq_ignore_ascii_case(format.extension()))
    }

    pub fn encode(self, firmware: &Firmware) -> Result<Vec<u8>, EncodeError> {
        let target = firmware.target;
        match self {
            Self::Uf2 => {
                let family = target.uf2_family.ok_or(EncodeError::NoUf2(target.name))?;
                Ok(uf2::encode(&firmware.image(), family))
            }
            Self::Elf => elf::encode(firmware),
            Self::Hex => Ok(hex::encode(&firmware.image())?.into_bytes()),
            Self::Bin => Ok(firmware.image().bytes),
            Self::Obj => object::encode(firmware),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.extension())
    }
}

/// Replaces the file at `path`, or leaves it as it was.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // Write through a symbolic link, and do not replace a pipe or a device with a file.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    if fs::metadata(&path).is_ok_and(|existing| !existing.is_file()) {
        return fs::write(path, bytes);
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let mut file = tempfile::Builder::new()
        .prefix(".frothc")
        .make_in(folder.unwrap_or(Path::new(".")), |path| fs::File::create_new(path))?;
    file.write_all(bytes)?;
    file.persist(path)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_extension_names_the_format() {
        assert_eq!(Format::of_path(Path::new("a b/é.UF2")), Some(Format::Uf2));
        assert_eq!(Format::of_path(Path::new("blink.hex")), Some(Format::Hex));
        assert_eq!(Format::of_path(Path::new("blink.froth")), None);
        assert_eq!(Format::of_path(Path::new("elf")), None);
    }

    #[test]
    fn writing_replaces_the_file_and_leaves_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out.bin");
        write_atomically(&path, b"old and longer").unwrap();
        write_atomically(&path, b"new").unwrap();
        assert!(write_atomically(folder.path(), b"a folder").is_err());
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}

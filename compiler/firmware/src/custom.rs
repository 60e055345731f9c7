//! A runtime that the user built, in place of the one that a target ships with.

use super::{IMAGE_ALIGNMENT, RuntimeElf, RuntimeElfError};
use froth_runtime::VERSION;
use froth_runtime::foreign::abi::{self, symbol};
use froth_runtime::value::Width;
use frothc_targets::{Target, symbols};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// With room for debug information.
const MAX_FILE_BYTES: u64 = 256 << 20;

#[derive(Debug, thiserror::Error)]
pub enum Unsuitable {
    #[error("{0} has no interface for runtimes of your own")]
    Unsupported(&'static str),
    #[error(transparent)]
    Unreadable(#[from] RuntimeElfError),
    #[error("it is not a Froth runtime, or has been stripped: there is no symbol `{0}`")]
    NotFroth(&'static str),
    #[error(
        "its ABI is {0:08x}, and that of this frothc is {ours:08x}: \
         rebuild it with the froth-runtime of frothc {VERSION}",
        ours = abi::CONVENTIONS
    )]
    Abi(u32),
    #[error("it was built for {found}, not {wanted}: pass `--target {found}`")]
    OtherTarget { found: &'static str, wanted: &'static str },
    #[error("it was built for a board that this frothc does not know, not for {0}")]
    UnknownTarget(&'static str),
    #[error("it lays out RAM differently from {0}")]
    Layout(&'static str),
    #[error("it does not lie in the flash of {0}, with room for a program after it")]
    Flash(&'static str),
    #[error("it holds a program already: pass the ELF file from before frothc added one")]
    HasProgram,
}

/// Reads a file that is to be a runtime.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut file = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut file)?;
    if file.len() as u64 > MAX_FILE_BYTES {
        let message = format!("a runtime may be at most {} MB", MAX_FILE_BYTES >> 20);
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
    }
    Ok(file)
}

/// Whether frothc can build programs for `target` on the runtime in `file`.
pub fn check(target: &Target, file: &[u8]) -> Result<(), Unsuitable> {
    if target.layout.width != Width::Bits32 {
        return Err(Unsuitable::Unsupported(target.name));
    }
    let runtime = RuntimeElf::parse(file)?;
    let value = |name| runtime.address(name).map_err(|_| Unsuitable::NotFroth(name));
    let sum = |name| value(name).map(|sum| sum.0 as u32);

    let (built_for, wanted) = (sum(symbol::TARGET)?, target.name);
    if built_for != abi::of_target(wanted) {
        let found = Target::all().find(|other| abi::of_target(other.name) == built_for);
        let other = |found: &Target| Unsuitable::OtherTarget { found: found.name, wanted };
        return Err(found.map_or(Unsuitable::UnknownTarget(wanted), other));
    }
    if sum(symbol::CONVENTIONS)? != abi::CONVENTIONS {
        return Err(Unsuitable::Abi(sum(symbol::CONVENTIONS)?));
    }
    if sum(symbol::LAYOUT)? != abi::of_layout(&target.layout) {
        return Err(Unsuitable::Layout(wanted));
    }
    let (image, image_end) = (value(symbols::IMAGE)?, value(symbols::IMAGE_END)?);
    if runtime.start() != target.flash_base
        || !image.0.is_multiple_of(IMAGE_ALIGNMENT)
        || ![runtime.start(), image, image_end, target.flash_base + target.flash_bytes].is_sorted()
        || runtime.end() > image_end
    {
        return Err(Unsuitable::Flash(wanted));
    }
    if runtime.end() > image {
        return Err(Unsuitable::HasProgram);
    }
    runtime.foreign_words()?;
    Ok(())
}

/// `target` with the runtime in `file`, if that suits it.
pub fn target_with_runtime(target: &Target, file: Vec<u8>) -> Result<&'static Target, Unsuitable> {
    check(target, &file)?;
    Ok(lasting(target, file))
}

/// Like every target, it lasts as long as the process.
pub fn lasting(target: &Target, runtime: Vec<u8>) -> &'static Target {
    Box::leak(Box::new(Target { runtime: runtime.leak(), ..*target }))
}

//! What the fuzzers in `fuzz/` run. Each function takes any bytes, and panics if it finds a bug.

mod board;
mod device;
mod heap;
mod host;
pub mod seeds;

pub use device::{console, interpreter, link, snapshot};
pub use host::{compile, lexer, runtime_elf};

use frothc::lint::builtin_names;
use std::sync::LazyLock;

pub struct Target {
    /// As `cargo fuzz run` takes it.
    pub name: &'static str,
    pub run: fn(&[u8]),
    /// Inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: &[Target] = &[
    Target { name: "lexer", run: lexer, seeds: seeds::programs },
    Target { name: "interpreter", run: interpreter, seeds: seeds::sessions },
    Target { name: "console", run: console, seeds: seeds::keystrokes },
    Target { name: "link", run: link, seeds: seeds::sessions },
    Target { name: "snapshot", run: snapshot, seeds: seeds::snapshots },
    Target { name: "runtime_elf", run: runtime_elf, seeds: seeds::runtimes },
    Target { name: "compile", run: compile, seeds: seeds::sessions },
];

static VOCABULARY: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let syntax = ["[", "]", ":", ";", "p[", "k[", "( a b -- c )", "( n -- )", "\"ab\"", "'"];
    let names = ["a", "b", "n", "f", "g", "'f", "'g", "'a", "'n", ": f", ": g"];
    let numbers = ["0", "1", "2", "3", "-1", "255", "32767", "-32768", "0x7FFFFFFF", "0x80000000"];
    let common = [&syntax[..], &names, &numbers].concat();
    builtin_names().into_iter().chain(common.repeat(4)).collect()
});

/// Source text, in which each byte from 0x80 up and the one after it stand for a whole word. So
/// a random change often gives another program, and not just an undefined name.
fn spell_out(data: &[u8]) -> Vec<u8> {
    let (mut text, mut bytes) = (Vec::new(), data.iter().copied());
    while let Some(byte) = bytes.next() {
        if byte.is_ascii() {
            text.push(byte);
        } else {
            let number = usize::from(u16::from_be_bytes([byte, bytes.next().unwrap_or(0)]));
            text.extend([" ", VOCABULARY[number % VOCABULARY.len()], " "].concat().bytes());
        }
    }
    text
}

//! Good inputs for the fuzzers to start from, and a plain way to spoil them.

use super::device::saved;
use crate::tiny_runtime::TinyRuntime;
use crate::{cases, repository};
use froth_runtime::value::Width;
use std::fs;

/// What the conformance cases do not get to.
const SESSIONS: [&str; 5] = [
    ": f 1 ; 'n 4 array def 7 n 1 a! save : f 2 ; f restore f wipe\n'table see",
    "'n 0 def : f n 1 + 'n set ; 1 'f every 5 ms n 'f every.off\n2 3 [ drop ] gpio.on events.off",
    "verbose on\n: f [ 1 2 + ] call ; f\nstep on\nf\ndesugar on\n: g ( a b -- c ) b a - ;\nlast-error",
    "mark 'a \"x\" \"y\" s.concat def 3 buffer 1 2 3 q.pack swap release\nwords info 'a slot-info",
    "'bus kind 'led 5 pin tag def 'f k[pin bus] sig 'g 2 1 arity! 'a log def 'b '+ get def\n\
     'n greeting nip def 5 closure 1 b! 9 table 0 a! 'c p[b a] def",
];

fn cases() -> impl Iterator<Item = String> {
    let cases = cases::all(Width::Bits32).into_iter().map(|case| case.source + &case.input);
    cases.chain(SESSIONS.map(str::to_owned))
}

/// Lines for the prompt.
pub fn sessions() -> Vec<Vec<u8>> {
    cases().map(String::into_bytes).collect()
}

/// Whole files.
pub fn programs() -> Vec<Vec<u8>> {
    let examples = fs::read_dir(repository("examples")).unwrap().map(|entry| entry.unwrap().path());
    let mut programs: Vec<_> = examples.filter_map(|path| fs::read(path).ok()).collect();
    programs.sort();
    programs.push(b"\xFF\xFE:\0 \0f\0\r\0\n\0\xA0\0;\0".into());
    programs
        .push("variable x // \u{201C}y\u{201D}\r: f .\" hi\" 1.5 $FF do loop ;\u{A0}DUP".into());
    [programs, sessions()].concat()
}

pub fn keystrokes() -> Vec<Vec<u8>> {
    let editing =
        b"1 23\x1B[D\x1B[D4\x7F\x01 5 \x05\r\x1B[A\x1B[A\x1B[B\x1B[3~\x17\x15\x0B\xC3\xA9\x08\r";
    let frames =
        b"\x02FROTH-LINK\x03\x021:: f 1 ;\x03\x022:f\x18\x03f\r\x02x\x03\x02FROTH-UNLINK\x03";
    let long = format!(": f\r{} ;\r{}\r", "[ 1 2 3 4 5 6 7 8 9 ]\r".repeat(100), "1 ".repeat(1100));
    [vec![editing.into(), frames.into(), long.into()], sessions()].concat()
}

pub fn snapshots() -> Vec<Vec<u8>> {
    let mut snapshots: Vec<_> = cases().map(|source| saved::<32>(&source)).collect();
    snapshots.sort();
    snapshots.dedup();
    snapshots
}

pub fn runtimes() -> Vec<Vec<u8>> {
    vec![TinyRuntime::default().link()]
}

/// Makes a few small changes to seeds, in a way that is the same on every run.
pub struct Mutator(u64);

impl Mutator {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// SplitMix64.
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((mixed ^ mixed >> 31) % limit.max(1) as u64) as usize
    }

    pub fn spoil(&mut self, seeds: &[Vec<u8>]) -> Vec<u8> {
        let mut data = seeds[self.below(seeds.len())].clone();
        for _ in 0..=self.below(3) {
            let (at, donor) = (self.below(data.len()), &seeds[self.below(seeds.len())]);
            let (removed, added): (usize, Vec<u8>) = match self.below(6) {
                0 => (self.below(8), Vec::new()),
                1 => (0, donor.iter().skip(self.below(donor.len())).take(16).copied().collect()),
                2 => (0, vec![0x80 | self.below(0x80) as u8, self.below(0x100) as u8]),
                _ => (1, vec![self.below(0x100) as u8]),
            };
            data.splice(at..data.len().min(at + removed), added);
        }
        data
    }
}

//! The fuzzers' bodies, on their seeds and on a fixed series of small changes to those.

use frothc_tests::check_all;
use frothc_tests::fuzz::{TARGETS, seeds::Mutator};

/// `FROTH_FUZZ_SCALE` multiplies the number of inputs.
fn run(name: &str, inputs: usize) {
    let scale = std::env::var("FROTH_FUZZ_SCALE").map_or(1, |scale| scale.parse().unwrap());
    let target = TARGETS.iter().find(|target| target.name == name).unwrap();
    let (seeds, mut mutator) = ((target.seeds)(), Mutator::new(1));
    let inputs: Vec<_> = (0..inputs * scale).map(|_| mutator.spoil(&seeds)).collect();
    check_all(&inputs, |input| input.escape_ascii().to_string(), |input| (target.run)(input));
}

#[test]
fn lexer() {
    run("lexer", 300);
}

#[test]
fn interpreter() {
    run("interpreter", 150);
}

#[test]
fn console() {
    run("console", 200);
}

#[test]
fn link() {
    run("link", 200);
}

#[test]
fn snapshot() {
    run("snapshot", 200);
}

#[test]
fn runtime_elf() {
    run("runtime_elf", 30);
}

#[test]
fn compile() {
    run("compile", 40);
}

//! Random programs print the same in simavr, as they were written and once shrunk.

mod generate;

use avr_shrink::{Sharing, shrink};
use std::fs;
use std::process::Command;

const SEEDS: u64 = 10;
const HARNESS: &str = include_str!("harness.c");

struct Outcome {
    printed: Vec<String>,
    flash_bytes: u64,
}

fn run(chip: &str, assembly: &str) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("harness.c"), HARNESS).unwrap();
    fs::write(folder.path().join("program.s"), assembly).unwrap();
    let tool = |line: &str| {
        let mut words = line.split(' ');
        let output = Command::new(words.next().unwrap()).args(words).current_dir(&folder).output();
        let output = output.unwrap_or_else(|_| panic!("`{line}` needs `cargo xtask setup`"));
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success(), "{line}: {said}");
        said
    };
    tool(&format!("avr-gcc -Os -mmcu={chip} harness.c program.s -o program.elf"));
    tool("avr-objcopy -O binary program.elf program.bin");
    let said = tool(&format!("timeout 60 simavr -m {chip} -f 16000000 program.elf"));
    Outcome {
        printed: said.lines().filter_map(|line| Some(line.split_once('=')?.1.into())).collect(),
        flash_bytes: fs::metadata(folder.path().join("program.bin")).unwrap().len(),
    }
}

fn check(chip: &str, sharings: [Sharing; 2]) {
    for seed in 0..SEEDS {
        let program = generate::program(seed);
        let original = run(chip, &program);
        assert_eq!(original.printed.len(), 16, "seed {seed} did not run to its end");
        assert!(original.printed.windows(2).all(|pair| pair[0] != pair[1]));
        for sharing in sharings {
            let shrunk = run(chip, &shrink(&program, sharing).unwrap());
            assert_eq!(shrunk.printed, original.printed, "seed {seed}, {sharing:?}");
            assert!(shrunk.flash_bytes < original.flash_bytes, "seed {seed}, {sharing:?}");
        }
    }
}

#[test]
fn on_the_uno() {
    check("atmega328p", [Sharing::Everywhere, Sharing::Nothing]);
}

#[test]
fn on_the_mega() {
    check("atmega2560", [Sharing::ColdCode, Sharing::Nothing]);
}

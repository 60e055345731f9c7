//! What each pass and each back end makes of the word `w` in a small program in `golden/`.
//! `cargo xtask golden` rewrites the expected text.

use super::{program, thumb};
use crate::opt::{Aims, Pass, apply, pipeline};
use crate::{Goal, Settings, analyse::analyse, explain};
use expect_test::expect_file;
use froth_runtime::value::Addr;
use frothc_evaluate::program::Program;
use frothc_targets::{ATMEGA2560, RP2040, RP2350, RV32_VIRT, Target};
use std::path::{Path, PathBuf};
use strum::IntoEnumIterator;

fn file(name: &str, extension: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("golden").join(name).with_extension(extension)
}

fn subject(name: &str, target: &'static Target) -> (Program, Addr) {
    let text = std::fs::read_to_string(file(name, "froth"));
    let program = program(&text.unwrap_or_else(|_| panic!("{name}.froth is missing")), target);
    let quote = program.slots.iter().find(|slot| slot.name == "w").unwrap().value.addr();
    (program, quote)
}

/// The function before and after the first run of `wanted` that changes it.
fn first_change(wanted: Pass, name: &str) -> Option<String> {
    let (program, quote) = subject(name, &RP2040);
    let aims = Aims { program: &program, traits: &thumb(), goal: Goal::Speed };
    let module = analyse(&program, thumb(), Settings::default(), None);
    let mut function = module.functions[module.plain(quote)?.functions[0]].clone()?;
    let mut change = None;
    pipeline(&mut |pass| {
        let before = function.to_string();
        let outcome = apply(pass, &mut function, aims);
        if pass == wanted && before != function.to_string() {
            change.get_or_insert(format!("before:\n{before}\nafter:\n{function}"));
        }
        outcome
    });
    change
}

#[test]
fn passes() {
    let is_idle = |pass: &Pass| {
        let name = format!("passes/{}", <&str>::from(pass));
        let change = first_change(*pass, &name);
        change.inspect(|text| expect_file![file(&name, "txt")].assert_eq(text)).is_none()
    };
    assert_eq!(Pass::iter().filter(is_idle).collect::<Vec<_>>(), [], "these changed nothing");
}

#[test]
fn stages() {
    for name in ["stages/checksum", "stages/dispatch", "stages/recursion"] {
        let mut text = String::new();
        for target in [&RP2040, &RP2350, &RV32_VIRT, &ATMEGA2560] {
            let (program, quote) = subject(name, target);
            let word = explain(&program, target, Settings::default(), quote).unwrap();
            if text.is_empty() {
                text = format!("expanded:\n{}\nfused:\n{}\n", word.lowered, word.fused);
                text += &format!("optimised:\n{}", word.ssa);
            }
            text += &format!("\n{}:\n{}", target.name, word.assembly);
        }
        expect_file![file(name, "txt")].assert_eq(&text);
    }
}

//! `frothc explain`

use super::options::{CodeArgs, ProgramArgs};
use super::report::Reporter;
use crate::Build;
use crate::diagnostic::printable;
use crate::native;
use crate::program::Contents;
use anyhow::{Context, bail};
use froth_runtime::value::Class;
use std::io::{self, Write};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
    /// The word to explain
    #[arg(allow_hyphen_values = true)]
    word: String,
    #[command(flatten)]
    code: CodeArgs,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let (source, board) = args.program.load(reporter)?;
    let (target, word) = (board.chip(), printable(&args.word));
    let Build { program, native, .. } = args.code.compile(&source, &board, reporter)?;
    let value = program
        .find(&args.word)
        .map(|slot| program.slot(slot).value)
        .filter(|value| !value.is(Class::Unbound));
    let value = value.with_context(|| format!("`{word}` has no definition when the build ends"))?;
    let Some(Contents::Quote(quote)) =
        program.contents(value.addr()).filter(|_| value.is(Class::Quote))
    else {
        bail!("`{word}` is a primitive or holds data, so it has no code of its own");
    };
    let settings = args.code.native().context("there is no native code to explain")?;
    if let Some(left) = native.interpreted.iter().find(|left| left.quote == value.addr()) {
        bail!("`{word}` is left to the interpreter: {}", left.reason);
    }
    let found = native::explain(&program, target, settings, value.addr()).with_context(|| {
        format!("`{word}` has no native code of its own: it is a standard word, or a table")
    })?;

    let list =
        |names: &[String]| if names.is_empty() { "nothing".to_owned() } else { names.join(" ") };
    let mut patches = format!("redefining {}", list(&found.assumed));
    if !found.variables.is_empty() {
        patches += &format!("\nor giving a value of another class to {}", list(&found.variables));
    }
    let sections = [
        ("source", quote.span.clone().and_then(|span| source.text().get(span)).map(str::to_owned)),
        ("perms as lowered", Some(found.lowered)),
        ("perms once fused", Some(found.fused)),
        ("CLIF", found.clif),
        ("optimised SSA", Some(found.ssa)),
        ("assembly", Some(found.assembly)),
        ("works", Some(found.convention)),
        ("inlines", Some(list(&found.inlined))),
        ("calls", Some(list(&found.calls))),
        (
            "checks at run time for",
            Some(if found.checks.is_empty() { list(&[]) } else { found.checks.join("\n") }),
        ),
        ("is switched off by", Some(patches)),
    ];
    let mut out = io::stdout().lock();
    for (title, text) in sections {
        let Some(text) = text else { continue };
        writeln!(out, "{title}:")?;
        text.lines().try_for_each(|line| {
            writeln!(out, "{}", format!("    {}", printable(line)).trim_end())
        })?;
        writeln!(out)?;
    }
    Ok(())
}

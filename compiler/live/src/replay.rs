//! Runs the steps of an edited file's boot script that the device has not run as they now are.

use super::manifest::Stamp;
use super::steps::{self, Step};
use super::update::History;
use super::{Error, Outcome, Remote, Result, fingerprint};
use froth_runtime::value::SlotId;
use frothc_evaluate::program::Program;
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::lexer;
use frothc_syntax::source::Source;
use std::collections::BTreeSet;

#[derive(Default)]
pub struct Replay {
    /// The steps that have been dealt with, now or before.
    pub done: Vec<Stamp>,
    /// The names to which the steps that ran now gave data.
    pub computed: BTreeSet<String>,
}

/// `outcome` is that of the patch, and gets the count of steps and what went wrong.
pub fn run(
    remote: &mut Remote,
    source: &Source,
    program: &Program,
    History { ledger, recomputed }: History,
    outcome: &mut Outcome,
) -> Result<Replay> {
    let (mut earlier, mut replay) = (ledger.steps, Replay::default());
    let names = outcome.defined.iter().chain(&recomputed);
    let mut fresh: BTreeSet<_> = names.filter_map(|name| program.find(name)).collect();
    for step in steps::steps(program) {
        let known = earlier.iter().position(|&stamp| stamp == step.stamp);
        let is_new = known.map(|at| earlier.remove(at)).is_none();
        let is_stale = is_stale(&step, program, &fresh);
        let names = step.defines.iter().map(|&slot| &program.slot(slot).name);
        match step.span.clone().filter(|_| is_new || is_stale) {
            None => replay.done.push(step.stamp),
            Some(_) if outcome.diagnostics.iter().any(Diagnostic::is_error) => {}
            Some(span) if step.is_main_loop => outcome.diagnostics.push(
                Diagnostic::warning("a patch does not start a main loop")
                    .with_label(span, "this is new, and was not run")
                    .with_help("type it at the prompt, or flash the program"),
            ),
            Some(span) => {
                // After a reset it runs again, but what it defined may have been saved.
                let kept = bound_among(remote, names.clone().filter(|_| !is_stale))?;
                fresh.extend(step.defines.iter().filter(|_| kept.is_empty()));
                let text = text_to_run(&source.text()[span.clone()], program, &kept);
                if let Some(refusal) = remote.evaluate(&text)? {
                    let error = Diagnostic::error(Error::Refused(refusal).to_string());
                    outcome.diagnostics.push(error.with_label(span, "it stopped here"));
                } else {
                    outcome.steps_run += 1;
                    replay.done.push(step.stamp);
                    replay.computed.extend(names.cloned());
                }
            }
        }
    }
    Ok(replay)
}

/// Whether a step works on data that is new, or defines something that is, or from a word that is.
fn is_stale(step: &Step, program: &Program, fresh: &BTreeSet<SlotId>) -> bool {
    let matters = |&&slot: &&SlotId| {
        !step.defines.is_empty() || !program.slot(slot).value.class().is_callable()
    };
    let mut slots = step.uses.iter().filter(matters).chain(&step.defines);
    !step.is_main_loop && slots.any(|slot| fresh.contains(slot))
}

fn bound_among<'a>(
    remote: &mut Remote,
    names: impl Iterator<Item = &'a String>,
) -> Result<Vec<&'a str>> {
    let mut bound = Vec::new();
    for name in names {
        if remote.evaluate(&format!("'{name} get drop"))?.is_none() {
            bound.push(name.as_str());
        }
    }
    Ok(bound)
}

/// The text of a step, to be typed at a device that has the program's kinds already. The slots in
/// `kept` are afterwards as they were.
fn text_to_run(text: &str, program: &Program, kept: &[&str]) -> String {
    let is_kind = |name: &str| fingerprint::kinds(program).any(|(_, kind)| kind == name);
    let (mut edited, lexemes) = (text.to_owned(), Vec::from_iter(lexer::lex(text)));
    for [tick, name, word] in lexemes.array_windows().rev() {
        if (tick.text, word.text) == ("'", "kind") && is_kind(name.text) {
            edited.replace_range(tick.span.start..word.span.end, "");
        }
    }
    kept.iter().fold(edited, |text, name| format!("'{name} get >r {text} r> '{name} set"))
}

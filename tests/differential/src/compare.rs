//! Runs programs on the interpreter and on a back end, and looks for a difference.

use crate::generate::{Means, SHARED, generate};
use crate::machine::{LAST_WORDS, Machine, NOT_STATIC, Script, Transcript};
use crate::program::{END, END_CODE, Program};
use froth_runtime::error::Error;
use froth_runtime::part::Parts;
use froth_runtime::value::Width;
use frothc::native::{Goal, Settings};
use std::ops::Range;

const TOO_LARGE: &str = "the program does not fit in the flash";

/// Programs, and how to build them.
#[derive(Clone)]
pub struct Trial {
    machine: Machine,
    settings: Settings,
    calls: Calls,
    programs: Vec<Program>,
}

/// Where the calls and the patches of a program come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Calls {
    Typed,
    /// The end of the file, which must behave as if all of it had been typed.
    InFile,
    InFileWithNoPrompt,
    /// The same, in firmware that has no interpreter.
    Static,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub agreed: usize,
    /// Programs that do not fit, or on which the interpreter runs out of room or does not end.
    pub set_aside: usize,
    /// Programs that were meant to be static, and need the interpreter.
    pub not_static: usize,
    /// Calls typed at the prompt, and those of them that ran to their end.
    pub calls: usize,
    pub completed: usize,
}

enum Verdict {
    Agree(Transcript),
    SetAside,
    NotStatic,
    Differ {
        interpreted: Transcript,
        native: Transcript,
    },
    /// The source does not build. Only shrinking should bring that about.
    Invalid(String),
}

/// The programs with these seeds, in batches. A seed is always built in the same way.
pub fn trials(machine: Machine, seeds: Range<u64>) -> impl Iterator<Item = Trial> {
    let size = machine.batch();
    (seeds.start / size..seeds.end.div_ceil(size)).map(move |batch| {
        let seeds = seeds.start.max(batch * size)..seeds.end.min((batch + 1) * size);
        let goal = if batch % 8 == 1 { Goal::Size } else { Goal::Speed };
        Trial {
            machine,
            settings: Settings { goal, fuse: batch % 4 != 2 },
            calls: match batch % 7 {
                5 => Calls::InFile,
                6 => Calls::InFileWithNoPrompt,
                _ => Calls::Typed,
            },
            programs: seeds
                .map(|seed| generate(seed, machine.width(), Means::Interpreter))
                .collect(),
        }
    })
}

/// Programs for firmware that has no interpreter. Each is alone, since any may turn out to need one.
pub fn static_trials(machine: Machine, seeds: Range<u64>) -> impl Iterator<Item = Trial> {
    let means = match machine {
        Machine::Chip(target) if target.omitted() != Parts::NONE => Means::LeastNativeCode,
        _ => Means::NativeCode,
    };
    seeds.map(move |seed| Trial {
        machine,
        settings: Settings {
            goal: if seed % 8 == 1 { Goal::Size } else { Goal::Speed },
            fuse: true,
        },
        calls: Calls::Static,
        programs: vec![generate(seed, machine.width(), means)],
    })
}

impl Trial {
    /// Counts the programs that agree, and gives back those that do not.
    pub fn check(self, tally: &mut Tally) -> Vec<Self> {
        match self.verdict() {
            Verdict::Agree(transcript) => tally.count(self.programs.len(), &transcript),
            Verdict::SetAside if self.programs.len() == 1 => tally.set_aside += 1,
            Verdict::NotStatic => tally.not_static += 1,
            _ if self.programs.len() == 1 => return vec![self],
            verdict => {
                let set_aside = tally.set_aside;
                let alone = |program| self.of(program).check(tally);
                let differing: Vec<_> = self.programs.iter().flat_map(alone).collect();
                let is_explained = !differing.is_empty()
                    || tally.set_aside > set_aside
                    || matches!(verdict, Verdict::SetAside)
                    // Together they may fill a small heap, where each variable has a record.
                    || matches!(verdict, Verdict::Differ { interpreted, native }
                        if interpreted.ran_out_of_room() || native.ran_out_of_room());
                return if is_explained { differing } else { vec![self] };
            }
        }
        Vec::new()
    }

    /// The seeds, and the first line that differs.
    pub fn summary(&self) -> String {
        let lines = match self.verdict() {
            Verdict::Differ { interpreted, native } => {
                let same =
                    interpreted.lines().zip(native.lines()).take_while(|(a, b)| a == b).count();
                format!("{:?}, but {:?}", interpreted.lines().nth(same), native.lines().nth(same))
            }
            _ => "none".into(),
        };
        format!("seeds {:?} differ: {lines}", self.seeds())
    }

    fn seeds(&self) -> Vec<u64> {
        self.programs.iter().map(|program| program.seed).collect()
    }

    /// The same kind of difference, in as little text as will show it.
    pub fn shrunk(self) -> Self {
        let differs =
            |program: &Program| matches!(self.of(program).verdict(), Verdict::Differ { .. });
        match &self.programs[..] {
            [program] => self.of(&program.clone().shrink(differs)),
            _ => self,
        }
    }

    pub fn describe(&self) -> String {
        let outcome = match self.verdict() {
            Verdict::Differ { interpreted, native } => {
                format!("--- interpreter\n{}--- native\n{}", interpreted.0, native.0)
            }
            Verdict::Invalid(error) => format!("--- invalid\n{error}"),
            Verdict::Agree(_) | Verdict::SetAside | Verdict::NotStatic => {
                "--- no difference this time".into()
            }
        };
        self.text() + &outcome
    }

    /// The programs, and what they should answer.
    pub fn preview(&self) -> String {
        let answers = self.interpreted().map_or_else(|error| error, |transcript| transcript.0);
        format!("{}--- interpreter\n{answers}", self.text())
    }

    fn text(&self) -> String {
        let Script { source, input, .. } = self.script(self.calls);
        let how = format!("seeds {:?}, {:?}, {:?}", self.seeds(), self.settings, self.calls);
        format!("{how}\n--- source\n{source}--- typed\n{input}")
    }

    fn of(&self, program: &Program) -> Self {
        Self { programs: vec![program.clone()], ..*self }
    }

    fn script(&self, calls: Calls) -> Script {
        let numbered = || self.programs.iter().zip(0..);
        let show = if self.calls == Calls::Static { "." } else { ".s" };
        let mut source = format!(": {END} {show} {END_CODE} throw ;\n{SHARED}");
        source.extend(numbered().map(|(program, at)| program.source.lines(at)));
        let mut input: String = numbered().map(|(program, at)| program.input.lines(at)).collect();
        if calls != Calls::Typed {
            source.extend(std::mem::take(&mut input).lines().map(caught));
            source += &format!("\"{LAST_WORDS}\" s.emit cr\n");
        }
        let prompt = matches!(calls, Calls::Typed | Calls::InFile);
        Script { source, input, prompt, only_static: false }
    }

    /// What a chip's interpreter has room for says nothing of firmware that has none.
    fn is_short_of_room(&self, interpreted: &Transcript, native: &Transcript) -> bool {
        match self.calls {
            Calls::Static => interpreted.ran_out_of_room() || native.ran_out_of_room(),
            _ => self.interpreter_runs_out(),
        }
    }

    /// A chip has less room than the host, so its own interpreter is asked too.
    fn interpreter_runs_out(&self) -> bool {
        let host = Machine::Host(self.machine.width());
        let runs_out = |machine: Machine, script: Script| {
            machine.run(None, &script).is_ok_and(|transcript| transcript.ran_out_of_room())
        };
        runs_out(host, self.script(Calls::Typed).showing_caught_errors())
            || runs_out(self.machine, self.script(Calls::Typed))
            || self.calls != Calls::Typed && runs_out(self.machine, self.script(self.calls))
            || self.fills_the_heap()
    }

    /// Compiled variables have records in RAM, which leave an AVR less heap than it has without
    /// them. A program may catch the error, so `catch` is made to tell.
    fn fills_the_heap(&self) -> bool {
        const FULL: &str = "the heap is full";
        let mut script = self.script(self.calls);
        let telling = format!(
            "'plain-catch 'catch get def : catch plain-catch dup {} = [ \"{FULL}\" s.emit ] when ;\n",
            Error::HEAP.code()
        );
        script.source.insert_str(0, &telling);
        self.machine.width() == Width::Bits16
            && self.machine.run(Some(self.settings), &script).is_ok_and(|it| it.0.contains(FULL))
    }

    fn interpreted(&self) -> Result<Transcript, String> {
        let (host, script) = (Machine::Host(self.machine.width()), self.script(self.calls));
        match self.calls {
            Calls::Typed => host.run(None, &script),
            _ => host.run(None, &Script::typed(&script.source)),
        }
    }

    fn verdict(&self) -> Verdict {
        let interpreted = match self.interpreted() {
            Ok(transcript) if transcript.is_endless() => return Verdict::SetAside,
            Ok(transcript) => transcript,
            Err(error) if error.contains(TOO_LARGE) => return Verdict::SetAside,
            Err(error) => return Verdict::Invalid(error),
        };
        let script = Script { only_static: self.calls == Calls::Static, ..self.script(self.calls) };
        let native = self.machine.run(Some(self.settings), &script).unwrap_or_else(Transcript);
        if native.0 == NOT_STATIC {
            Verdict::NotStatic
        } else if native.agrees_with(&interpreted) {
            Verdict::Agree(native)
        } else if native.0.contains(TOO_LARGE) || self.is_short_of_room(&interpreted, &native) {
            Verdict::SetAside
        } else {
            Verdict::Differ { interpreted, native }
        }
    }
}

/// A line for a file, where an error would end the boot script. Patches throw none.
fn caught(line: &str) -> String {
    match line.ends_with(END) {
        true => format!("[ {line} ] catch cr \"error \" s.emit . \":\" s.emit cr\n"),
        false => format!("{line}\n"),
    }
}

impl Tally {
    fn count(&mut self, programs: usize, transcript: &Transcript) {
        let ending = format!("error {END_CODE}");
        self.agreed += programs;
        self.calls += transcript.lines().filter(|line| line.starts_with("error")).count();
        self.completed += transcript.lines().filter(|line| line.starts_with(&ending)).count();
    }
}

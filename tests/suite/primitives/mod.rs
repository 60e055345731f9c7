//! Each quicker way to run a primitive, held to its definition. All is driven by the table, so a new
//! row is tested as it stands.

mod cases;
mod program;

use cases::Case;
use froth_runtime::primitive::{Effects, Primitive};
use froth_runtime::value::Width;
use frothc::native::Settings;
use frothc::source::Source;
use frothc::{Options, host};
use frothc_targets::{ATMEGA2560, Architecture, RP2040, RP2350, RV32_VIRT, Target};
use frothc_tests::avr::Avr;
use frothc_tests::{Emulated, Terminal};
use program::{Program, Way, program};

#[derive(Clone, Copy)]
enum Machine {
    Host(Width),
    Chip(&'static Target),
}

/// What a case printed.
struct Outcome {
    word: Primitive,
    case: Case,
    printed: String,
}

const INTERPRETED: bool = false;
const COMPILED: bool = true;

impl Machine {
    fn width(self) -> Width {
        match self {
            Self::Host(width) => width,
            Self::Chip(target) => target.layout.width,
        }
    }

    /// The answer to each line, without the stack that follows it.
    fn answers(self, text: &str, is_compiled: bool, lines: &[String]) -> Vec<String> {
        let (source, native) = (Source::new("test", text), is_compiled.then(Settings::default));
        let answers: String = match self {
            Self::Host(width) => {
                let options = host::Options { native, ..host::Options::default() };
                let image = host::build_with_width(width, &source, &options).unwrap();
                assert_eq!(image.warnings, []);
                let answers = image.converse((lines.join("\n") + "\n").as_bytes());
                answers.into_iter().map(char::from).collect()
            }
            Self::Chip(target) => {
                let options = Options { native, ..Options::new(target) };
                let build = frothc::compile(&source, &options).unwrap();
                assert_eq!(build.warnings, []);
                let firmware = build.firmware;
                let mut terminal: Box<dyn Terminal> = match target.architecture {
                    Architecture::Avr(_) => {
                        let mut chip = Avr::new(&firmware);
                        chip.hurry();
                        chip.read_to_prompt();
                        Box::new(chip)
                    }
                    _ => Box::new(Emulated::at_prompt(&firmware)),
                };
                lines.iter().map(|line| terminal.ask(line) + "\n").collect()
            }
        };
        answers.split_terminator("\n[]\n").map(str::to_owned).collect()
    }

    fn outcomes(self, way: Way, is_compiled: bool) -> Vec<Outcome> {
        // A 16-bit address reaches no more than this.
        let at_once = if self.width() == Width::Bits16 { 20 } else { Primitive::ALL.len() };
        let groups = Primitive::ALL.chunks(at_once);
        groups.flat_map(|words| self.outcomes_of(words, way, is_compiled)).collect()
    }

    fn outcomes_of(self, words: &[Primitive], way: Way, is_compiled: bool) -> Vec<Outcome> {
        let Program { source, trials } = program(words, way, self.width());
        let lines = trials.iter().map(|trial| format!("{} 'run slot-info run", trial.name));
        let answers = self.answers(&source, is_compiled, &Vec::from_iter(lines));
        assert_eq!(answers.len(), trials.len(), "{answers:?}");
        let mut outcomes = Vec::new();
        for (trial, answer) in trials.into_iter().zip(answers) {
            let (word, (form, printed)) = (trial.word, answer.split_once('\n').expect(&answer));
            // `sig` switches off the code that uses `v`.
            if !(word.has(Effects::ASSIGNS) && word > Primitive::Sig) {
                assert_eq!(form.contains(": native"), is_compiled, "{}: {form}", word.name());
            }
            assert_eq!(printed.lines().count(), trial.cases.len(), "{}: {printed}", word.name());
            let cases = trial.cases.into_iter().zip(printed.lines());
            outcomes.extend(cases.map(|(case, line)| Outcome { word, case, printed: line.into() }));
        }
        outcomes
    }

    fn check(self, way: Way, is_compiled: bool) {
        let definition = self.outcomes(Way::Definition, INTERPRETED);
        for of_word in definition.chunk_by(|a, b| a.word == b.word) {
            let (word, succeeds) = (of_word[0].word, of_word.iter().any(Outcome::is_success));
            let must_succeed = !word.has(Effects::DEVICE) && word != Primitive::Arity;
            assert!(succeeds || !must_succeed, "no case suits {}", word.name());
        }
        let outcomes = self.outcomes(way, is_compiled);
        let mut wrong = Vec::from_iter(outcomes.iter().zip(&definition));
        wrong.retain(|(found, defined)| found.printed != defined.printed);
        wrong.dedup_by_key(|(found, _)| found.word);
        let describe = |(found, defined): (&Outcome, &Outcome)| {
            format!("{} gave {}, not {}", found.source(), found.printed, defined.printed)
        };
        let wrong = Vec::from_iter(wrong.into_iter().map(describe));
        assert!(wrong.is_empty(), "{wrong:#?}");
    }
}

impl Outcome {
    /// The stack ends with what `catch` left.
    fn is_success(&self) -> bool {
        let stack = self.printed.split_once('[').map(|(_, stack)| stack.trim_end_matches(']'));
        // Beneath `v`, if that is shown.
        let depth = usize::from(!self.word.is_pure());
        stack.is_some_and(|stack| stack.rsplit(' ').nth(depth) == Some("0"))
    }

    fn source(&self) -> String {
        let operands = self.case.operands.iter().map(|sample| &*sample.text);
        Vec::from_iter(operands.chain([self.word.name()])).join(" ")
    }
}

#[test]
fn the_portable_fast_path_agrees_with_the_definition() {
    for width in [Width::Bits16, Width::Bits32] {
        Machine::Host(width).check(Way::Plain, INTERPRETED);
    }
}

#[test]
fn the_fast_path_in_arm_assembly_agrees_with_the_definition() {
    Machine::Chip(&RP2040).check(Way::Plain, INTERPRETED);
}

#[test]
fn native_code_for_the_host_agrees_with_the_definition() {
    Machine::Host(Width::Bits32).check(Way::Plain, COMPILED);
}

#[test]
fn code_for_constant_operands_agrees_with_the_definition() {
    Machine::Chip(&RP2040).check(Way::Literal, COMPILED);
}

#[test]
fn thumb_code_agrees_with_the_definition() {
    Machine::Chip(&RP2040).check(Way::Plain, COMPILED);
}

#[test]
fn thumb_2_code_agrees_with_the_definition() {
    Machine::Chip(&RP2350).check(Way::Plain, COMPILED);
}

#[test]
fn risc_v_code_agrees_with_the_definition() {
    Machine::Chip(&RV32_VIRT).check(Way::Plain, COMPILED);
}

#[test]
fn avr_code_agrees_with_the_definition() {
    Machine::Chip(&ATMEGA2560).check(Way::Plain, COMPILED);
}

#[test]
fn a_wrong_class_is_refused() {
    let wrong: Vec<_> = Machine::Host(Width::Bits32)
        .outcomes(Way::Definition, INTERPRETED)
        .into_iter()
        .filter(|Outcome { word, case, .. }| case.has_wrong_class_for(*word))
        .collect();
    assert!(wrong.len() > Primitive::ALL.len());
    for outcome in wrong {
        let stack = outcome.printed.split_once('[').unwrap().1;
        assert!(["4]", "4 0]"].contains(&stack), "{} gave {}", outcome.source(), outcome.printed);
    }
}

#[test]
fn the_table_tells_which_words_allocate_and_write() {
    let outcomes = Machine::Host(Width::Bits32).outcomes(Way::Audited, INTERPRETED);
    for of_word in outcomes.chunk_by(|a, b| a.word == b.word) {
        let (word, name) = (of_word[0].word, of_word[0].word.name());
        let ever = |flag| of_word.iter().any(|it| it.printed.split(' ').nth(flag) != Some("0"));
        let (allocates, writes) = (ever(0), ever(1));
        // A slot of the base layer takes room when it is first changed.
        if !word.has(Effects::ASSIGNS) {
            assert_eq!(allocates, word.has(Effects::ALLOCATES), "whether {name} allocates");
        }
        if !word.has(Effects::ASSIGNS.with(Effects::ADDRESSES)) {
            assert_eq!(writes, word.has(Effects::WRITES), "whether {name} writes");
        }
    }
}

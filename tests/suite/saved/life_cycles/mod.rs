//! Random lives of a Pico, each step of which is checked against a plain model.
//!
//! `FROTH_LIVES=100..200` chooses the seeds.

mod file;
mod model;

use file::{Definition, File, IN_TOTAL, Number, THINGS};
use frothc_tests::check_all;
use frothc_tests::reflashable::Reflashable;
use model::{Model, State};
use std::time::Duration;

const STEPS: usize = 40;
/// In 105 and 163 a kind gets another number. In 16 and 106 a word that the boot script defines is
/// pulled while it is as built.
const USUAL_SEEDS: [u64; 8] = [0, 1, 2, 3, 16, 105, 106, 163];
/// A little longer than it takes to send `save`, erase a sector and write a few pages.
const SAVE_MICROS: u64 = 90_000;

struct Life {
    random: fastrand::Rng,
    last_number: Number,
    /// The file in the editor.
    file: File,
    pico: Reflashable,
    model: Model,
    story: Vec<String>,
}

#[test]
fn a_board_holds_what_the_model_says_through_its_whole_life() {
    let seeds = std::env::var("FROTH_LIVES").map_or(USUAL_SEEDS.to_vec(), |range| {
        let (first, end) = range.split_once("..").expect("FROTH_LIVES is a range");
        Vec::from_iter(first.parse::<u64>().unwrap()..end.parse().unwrap())
    });
    check_all(&seeds, u64::to_string, |&seed| {
        let mut life = Life::new(seed);
        for _ in 0..STEPS {
            life.step();
            check(&mut life.pico, &mut life.model.live);
        }
        life.pull();
    });
}

fn check(pico: &mut Reflashable, state: &mut State) {
    let said = &pico.said_at_boot;
    assert!(!said.contains("error") && !said.contains("dropped"), "{said}");
    let reads = String::from_iter(THINGS.map(|thing| thing.read() + " . "));
    let answer = pico.board.ask(&reads);
    let found: Vec<Number> = answer.split(' ').map_while(|number| number.parse().ok()).collect();
    assert_eq!(found.len(), THINGS.len(), "{answer}");
    for ((thing, held), &found) in THINGS.iter().zip(&mut state.things).zip(&found) {
        if held.or.take() == Some(found) {
            held.number = found;
        }
        assert_eq!(found, held.number, "{thing:?}");
    }
    let total: Number = found[..IN_TOTAL].iter().sum();
    pico.expect("total . a alias = . [ 1 guard ] catch .", &format!("{total} -1 4"));
    match state.own {
        Some(number) => pico.expect("own 0 a@ . own ours = .", &format!("{number} -1")),
        None => pico.expect("[ own ] catch .", "3"),
    };
    assert_eq!(label(pico), state.label);
}

fn label(pico: &mut Reflashable) -> Option<Number> {
    pico.board.ask("label .").parse().ok()
}

impl Life {
    fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let definition = |index| Definition { number: index as Number + 1, is_late: random.bool() };
        let definitions = std::array::from_fn(definition);
        let file = File { definitions, kind_is_late: random.bool(), padding: 1 };
        Self {
            random,
            last_number: 100,
            pico: Reflashable::new(&file.text()),
            model: Model::new(file.clone()),
            story: vec![format!("seed {seed}: flash\n{}", file.text())],
            file,
        }
    }

    fn number(&mut self) -> Number {
        self.last_number += 1;
        self.last_number
    }

    fn enter(&mut self, line: &str) {
        self.story.push(format!("> {line}"));
        self.pico.enter(line);
    }

    fn step(&mut self) {
        match self.random.u8(..32) {
            0..8 => {
                let (thing, number) = (self.random.usize(..THINGS.len()), self.number());
                self.enter(&THINGS[thing].write(number));
                self.model.write(thing, number);
            }
            8 => {
                let number = self.number();
                self.enter(&format!("'own 1 array def 'ours own def {number} ours 0 a!"));
                self.model.live.own = Some(number);
            }
            9 => self.enter("'junk 30000 buffer def : dead ; 'junk 0 def"),
            10..15 => {
                self.take_label();
                self.enter("save");
                self.model.save();
            }
            15 => self.cut_power_in_a_save(),
            16..18 if self.model.can_restore() => {
                self.enter("restore");
                self.model.boot();
            }
            16..20 => self.reboot(),
            20 if self.random.bool() => {
                self.enter("wipe");
                self.model.saved = None;
                self.reboot();
            }
            20..24 => {
                self.edit("flash");
                self.pico.flash(&self.file.text());
                self.model.firmware = self.file.clone();
                self.model.boot();
            }
            24..28 => {
                self.edit("send --native");
                self.pico.board.change_host();
                self.pico.board.send(&self.file.text());
                self.model.send_native(&self.file);
            }
            28 => {
                self.edit("send");
                self.pico.enter(&self.file.text());
                self.model.send_source(&self.file);
            }
            29..31 => {
                self.story.push("promote".into());
                self.pico.board.promote().unwrap();
            }
            _ => self.pull(),
        }
    }

    /// Makes up to three changes to the file, for the sake of `command`.
    fn edit(&mut self, command: &str) {
        for _ in 0..self.random.usize(..4) {
            let (thing, number) = (self.random.usize(..THINGS.len()), self.number());
            let definition = &mut self.file.definitions[thing];
            match self.random.u8(..8) {
                0 => self.file.padding = self.random.usize(..3),
                1 => self.file.kind_is_late ^= true,
                2 => *definition = self.model.firmware.definitions[thing],
                3 if !THINGS[thing].is_array() => definition.is_late ^= true,
                _ => definition.number = number,
            }
        }
        self.story.push(format!("{command}\n{}", self.file.text()));
    }

    fn take_label(&mut self) {
        let number = self.number();
        self.enter(&format!("'label {number} def"));
        self.model.live.label = Some(number);
    }

    fn reboot(&mut self) {
        self.story.push("reboot".into());
        self.pico.reboot();
        self.model.boot();
    }

    /// Either snapshot may be left, but it must be whole.
    fn cut_power_in_a_save(&mut self) {
        self.take_label();
        let time = Duration::from_micros(self.random.u64(..SAVE_MICROS));
        self.story.push(format!("save, and a power cut after {time:?}"));
        self.pico.reboot_during("save", time);
        if label(&mut self.pico) == self.model.live.label {
            self.model.save();
        }
        self.model.boot();
    }

    fn pull(&mut self) {
        let pulled = self.pico.board.pull().join("\n");
        self.story.push(format!("pull\n{pulled}\n"));
        let mut fresh = Reflashable::new(&(self.model.firmware.text() + &pulled));
        check(&mut fresh, &mut self.model.live);
    }
}

impl Drop for Life {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.story.join("\n"));
        }
    }
}

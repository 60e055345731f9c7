//! Definitions, and what is typed at the prompt to try them.

use super::Type::{self, Number};
use super::dynamic::Theme;
use super::{Generator, Word};
use crate::program::{Code, END};
use std::ops::Range;

/// What every program has.
pub(super) const PRELUDE: &str = "'x$ 3 def 'y$ -70 def 'gain$ 5 def 'any$ 0 def
'bytes$ 16 buffer def 'few$ 5 buffer def 'cells$ 9 array def -9 cells$ 2 a!
0 16 [ dup 77 * over bytes$ swap b! 1 + ] times drop
2 1 gpio.mode 3 1 gpio.mode 'table$ [ 7 -300 0 1025 ] def
'text$ \"a\\tb7 XYZ~\" def
'unit$ kind : measure$ 2 * ; 'measure$ k[unit$] sig
: leaf$ 3 * 1 + ;
: state$ x$ y$ [ any$ ] catch cells$ digest-cells bytes$ digest-bytes few$ digest-bytes ;";

/// What the programs of a firmware have one copy of.
pub const SHARED: &str = "\
: digest-cells 0 0 3 p[c b a c] perm a.len [ 3 p[c b a c a] perm a@ rot 31 * + swap 1 + ] times drop nip ;
: digest-bytes 0 0 3 p[c b a c] perm b.len [ 3 p[c b a c a] perm b@ rot 31 * + swap 1 + ] times drop nip ;
";

pub(super) struct Size {
    words: Range<usize>,
    /// The most steps at the top level of a word.
    steps: usize,
    formulas: Range<usize>,
    /// How often each word is called. A patch is typed before the last round.
    rounds: usize,
}

impl Size {
    pub const SMALL: Self = Self { words: 1..3, steps: 9, formulas: 1..5, rounds: 2 };
    pub const LARGE: Self = Self { words: 2..6, steps: 12, formulas: 6..18, rounds: 3 };
}

/// The slots that the program reaches without naming them. Built at the prompt, so that the
/// compiler cannot see them coming.
pub(super) const HIDDEN_SLOTS: &str = "'slots$ [ [ 'leaf$ 'gain$ ] ] def";

/// Each ends by its top input, which it masks and counts down. Its holes keep the stack's shape.
const RECURSIONS: &[&str] = &[
    ": @r dup 0 > [ [ % ] dip 1 - @r ] [ drop % ] if ; : @ 7 and @r ;",
    ": @r dup 0 > [ 1 - [ % ] dip @r % ] [ drop ] if ; : @ 3 and @r ;",
    ": @r dup 1 > [ dup >r 1 - @r % r> 2 - @r ] [ drop % ] if ; : @ 3 and @r ;",
    ": @r dup 0 > [ [ % ] dip 1 - @s ] [ drop ] if ; : @s [ % ] dip @r ; : @ 7 and @r ;",
    ": @r dup 0= [ drop % ] [ 1 - [ @r ] keep [ % ] dip @r ] if ; : @ 3 and @r ;",
    ": @r dup 1 < [ drop ] [ [ 1 - @r % ] catch [ drop % ] when ] if ; : @ 3 and @r ;",
    ": @r dup 0 > [ dup 1 - swap >r @s r> drop % ] [ drop ] if ; : @s [ % ] dip @r ; : @ 3 and @r ;",
];

/// More tail calls than any control stack has room for, were they to take any.
const LONG_CHAIN: &str = "1 1100 ping$";

const PATCHES: &str = ": leaf$ # + ;|: leaf$ dup ;|# 'gain$ set|: gain$ # ;|\"text\" 'x$ set|# 'x$ set|: y$ 4 ;\
    |: nowhere$ # ;|'hook$ [ # * ] def|'leaf$ k[string] sig|'bytes$ 7 buffer def|: twice$ call ;|# 'late$ set\
    |: other$ # - ;|: other$ drop text$ ;|: functions$ [ & [ drop ] & 'leaf$ ] ;|: z$ # ;|: far$ call ;|: stash$ 1 + >r ;";

impl Generator {
    pub(super) fn words(&mut self, size: &Size) -> Code {
        let mut source = Code::default();
        self.words.push(Word {
            name: "leaf$".into(),
            inputs: vec![Number],
            outputs: vec![Number],
            cost: 4,
        });
        self.formulas(&mut source, size);
        for index in 0..self.rng.usize(size.words.clone()) {
            let name = format!("w{index}$");
            self.cost = 0;
            let (inputs, outputs) = match self.rng.usize(..8) {
                0 => self.recursion(&mut source, &name),
                1 => self.frame(&mut source, &name),
                _ => {
                    let most = if self.one_in(6) { 10 } else { 3 };
                    let (inputs, outputs) =
                        (self.types(most), [self.types(most - 1), vec![Number]].concat());
                    source.nest(
                        format!(": {name} % ;"),
                        vec![self.block(&inputs, &outputs, size.steps)],
                    );
                    (inputs, outputs)
                }
            };
            self.words.push(Word { name, inputs, outputs, cost: self.cost });
        }
        source
    }

    /// A word that sums up what formulas make of one number, and a loop around it. In longer code,
    /// few values would reach the end unmasked.
    fn formulas(&mut self, source: &mut Code, size: &Size) {
        let mut body = Code::default();
        for _ in 0..self.rng.usize(size.formulas.clone()) {
            body.push(format!("dup {} rot 33 * + swap", self.formula()));
        }
        source.nest(": formulas$ % drop ;", vec![body]);
        source.push(format!(": sweep$ {} ;", self.sweep()));
    }

    /// Tries the formulas on each number near a favourite.
    fn sweep(&self) -> String {
        let near = self.favourites.iter().flat_map(|favourite| favourite - 1..=favourite + 1);
        let values: Vec<_> =
            near.map(|value| self.width.signed(value as usize).to_string()).collect();
        let (count, values) = (values.len(), values.join(" "));
        format!("0 0 {count} [ [ {values} ] over q@ swap >r formulas$ r> 1 + ] times drop")
    }

    fn recursion(&mut self, source: &mut Code, name: &str) -> (Vec<Type>, Vec<Type>) {
        let carried = [self.types(5), vec![Number]].concat();
        self.repeats = 7;
        let holes = vec![self.block(&carried, &carried, 4), self.block(&carried, &carried, 3)];
        self.repeats = 1;
        source.nest(self.pick(RECURSIONS).replace('@', name), holes);
        ([&carried[..], &[Number]].concat(), carried)
    }

    fn frame(&mut self, source: &mut Code, name: &str) -> (Vec<Type>, Vec<Type>) {
        let (inputs, outputs) = (self.rng.usize(1..8), self.rng.usize(1..4));
        let names: Vec<_> = (0..inputs).map(|index| format!("n{index}")).collect();
        let mut body = Code::default();
        for _ in 0..outputs {
            body.push(names[self.rng.usize(..inputs)].clone());
            for _ in 0..self.rng.usize(..5) {
                let other = &names[self.rng.usize(..inputs)];
                body.push(
                    self.fill(
                        "@ +|@ *|@ swap -|@ max|@ x$ + xor|@ 0 < [ # + ] when|leaf$|dup 'y$ set",
                    )
                    .replace('@', other),
                );
            }
        }
        let signature = format!("( {} --{} )", names.join(" "), " r".repeat(outputs));
        source.nest(format!(": {name} {signature} % ;"), vec![body]);
        self.cost = 60;
        (vec![Number; inputs], vec![Number; outputs])
    }

    pub(super) fn session(&mut self, size: &Size) -> Code {
        let mut input = Code::default();
        let typed = if self.one_in(8) { self.sweep() } else { String::new() };
        input.push(format!("sweep$ {typed} {END}"));
        let words = self.words[1..].to_vec();
        for round in 1..=size.rounds {
            for word in &words {
                let mut line = Code::default();
                for &wanted in &word.inputs {
                    let given = if self.one_in(30) { Type::Any } else { wanted };
                    if !(self.is_patched && self.one_in(60)) {
                        line.push(self.literal(given));
                    }
                }
                input.nest(format!("% {} {END}", word.name), vec![line]);
            }
            if round > 1 {
                // Without an interpreter, the end of a call shows only the top of the stack.
                let rest = if self.is_patched { "" } else { ". . . x$ . y$ " };
                input.push(format!("state$ {rest}{END}"));
            }
            if self.is_patched && round == size.rounds - 1 {
                input.push(self.fill(PATCHES));
            }
        }
        if self.themes.contains(&Theme::Code) && self.one_in(8) {
            input.push(format!("{LONG_CHAIN} {END}"));
        }
        if self.themes.contains(&Theme::Events) {
            // The next program in this firmware uses the same pins.
            input.push(format!("settle$ events.off {END}"));
        }
        input
    }
}

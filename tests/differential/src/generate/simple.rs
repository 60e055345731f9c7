//! Steps that are chosen from tables.

use super::Type::{self, *};
use super::control::CONDITIONS;
use super::{BUDGET, Generator, Stack, perm};
use crate::program::Code;

/// Choices of text for [`Generator::fill`], with what they take and leave. A `%` is a hole for
/// code from a number to a number.
pub(super) type Step = (&'static str, &'static [Type], &'static [Type]);

const STEPS: &[Step] = &[
    ("+|-|*|and|or|xor|min|max", &[Number, Number], &[Number]),
    ("+|-|xor|lshift|rshift|arshift|1 or /|1 or mod|15 and 1 + /", &[Number, Number], &[Number]),
    ("<|>|<=|>=|u<|=|<>", &[Number, Number], &[Number]),
    ("# +|# -|# *|# and|# or|# xor|# swap -|# min|# max", &[Number], &[Number]),
    ("# lshift|# rshift|# arshift|# swap lshift|1 rshift|255 and|1 +|1 -", &[Number], &[Number]),
    ("invert|negate|abs|0=|not|# <|# >|# u<|# =|16383 and sqrt", &[Number], &[Number]),
    (
        "2 /|8 /|4 mod|10 /|7 mod|-1 /|-3 mod|255 and 10 /|1023 and 7 mod|# 1 or /",
        &[Number],
        &[Number],
    ),
    ("1 or /mod|drop 16 /mod|drop 1000 /mod", &[Number, Number], &[Number, Number]),
    ("=|<>", &[Any, Any], &[Number]),
    ("choose", &[Number, Number, Number], &[Number]),
    ("choose", &[Number, Any, Any], &[Any]),
    ("x$|y$|'x$ get|gain$|#|#", &[], &[Number]),
    ("'x$ set|'y$ set|x$ + 'x$ set|'y$ swap def|'x$ def", &[Number], &[]),
    ("'any$ set|'late$ set", &[Number], &[]),
    ("'any$ set", &[String], &[]),
    ("any$", &[], &[Any]),
    ("3 and b@|drop b.len|over b.len 1 - min 0 max b@", &[Buffer, Number], &[Number]),
    ("15 and bytes$ swap b@|7 and cells$ swap a@|7 and 1 + cells$ swap a@", &[Number], &[Number]),
    ("3 and b!", &[Number, Buffer, Number], &[]),
    ("15 and bytes$ swap b!|7 and cells$ swap a!|3 and 2 + cells$ swap a!", &[Number, Number], &[]),
    ("7 and a@|drop a.len", &[Array, Number], &[Number]),
    ("7 and a!", &[Number, Array, Number], &[]),
    ("s.len|text$ s.=", &[String], &[Number]),
    ("7 and text$ swap s@", &[Number], &[Number]),
    ("3 and few$ b.addr + c@|2 and few$ b.addr + h@|drop few$ b.addr 3 + c@", &[Number], &[Number]),
    ("3 and few$ b.addr + c!|2 and few$ b.addr + h!", &[Number, Number], &[]),
    (
        "3 swap gpio.write 3 gpio.read|dup 1 and 2 + tuck swap 6 and gpio.write gpio.read",
        &[Number],
        &[Number],
    ),
    (
        "3 and [ # # # # ] swap q@|3 and 'table$ get swap q@|# max # min|dup * |dup 3 lshift +",
        &[Number],
        &[Number],
    ),
    (
        "255 and swap 255 and *|255 and 8 lshift swap 255 and or|15 and 1 + mod|8 rshift swap 8 lshift or",
        &[Number, Number],
        &[Number],
    ),
    (
        "2dup < -rot choose|2dup u< >r - r> -|over + tuck swap u< -|over 0 < swap 0 < xor and",
        &[Number, Number],
        &[Number],
    ),
    (
        "few$ 1 b@ swap dup 1 and few$ b.addr + c! few$ 1 b@ -\
         |cells$ 2 a@ swap cells$ over 3 and a! cells$ 2 a@ -\
         |15 and bytes$ swap b@ # <|15 and bytes$ swap b@ 127 and|15 and bytes$ swap b@ # 1 or /",
        &[Number],
        &[Number],
    ),
    ("call", &[Number, Function], &[Number]),
    ("dup .|dup .hex|unit$ tag measure$|unit$ tag 1 +", &[Number], &[Number]),
];

/// These throw for some operands.
const RISKY: &[Step] = &[
    ("/|mod", &[Number, Number], &[Number]),
    (
        "31 and bytes$ swap b@|15 and 2 - cells$ swap a@|15 and text$ swap s@|sqrt",
        &[Number],
        &[Number],
    ),
    ("31 and few$ swap b!|15 and cells$ swap a!", &[Number, Number], &[]),
    ("3 and throw|1 and [ 42 throw ] when|# < [ 7 throw ] when", &[Number], &[]),
    ("1 +|measure$|s.len|b.len", &[Any], &[Number]),
    ("late$", &[], &[Any]),
];

impl Generator {
    /// One of the choices, with a number for each `#`, a condition for each `?`, and a
    /// [`Function`] for each `&`.
    pub(super) fn fill(&mut self, choices: &str) -> std::string::String {
        let choice = self.either(choices);
        let expand = |mark| match mark {
            '#' => self.number().to_string(),
            '?' => self.fill(CONDITIONS),
            '&' => self.literal(Function),
            plain => plain.into(),
        };
        choice.chars().map(expand).collect()
    }

    pub(super) fn step(&mut self, table: &[Step], code: &mut Code, stack: &mut Stack) {
        let (choices, takes, leaves) = self.pick(table);
        self.operands(code, stack, takes);
        let template = self.fill(choices);
        let holes = template.matches('%').map(|_| self.hole()).collect();
        code.nest(template, holes);
        stack.extend(leaves);
    }

    /// Code from a number to a number, which may run a few times.
    fn hole(&mut self) -> Code {
        let length = if self.may_nest() { 3 } else { 0 };
        (self.nesting, self.repeats) = (self.nesting + 1, self.repeats * 3);
        let code = self.block(&[Number], &[Number], length);
        (self.nesting, self.repeats) = (self.nesting - 1, self.repeats / 3);
        code
    }

    pub(super) fn simple(&mut self, code: &mut Code, stack: &mut Stack) {
        match self.rng.usize(..24) {
            0..6 => self.shuffle(code, stack),
            6 => {
                let kind = self.any_type();
                code.push(self.literal(kind));
                stack.push(kind);
            }
            7 if self.one_in(3) => self.risky(code, stack),
            8 if self.one_in(4) => self.crowd(code, stack),
            9..14 => self.step(&STEPS[..7], code, stack),
            _ => self.step(STEPS, code, stack),
        }
    }

    /// A little code from a number to a number, which cannot fail.
    pub(super) fn formula(&mut self) -> std::string::String {
        let unary: Vec<_> = STEPS[..7].iter().filter(|step| step.1 == [Number]).collect();
        let (first, second) = (self.pick(&unary).0, self.pick(&unary).0);
        let parts = match self.rng.usize(..4) {
            0 => [first, ""],
            1 => [first, second],
            _ => [CONDITIONS, "|[ # ] [ x$ ] if|# # choose|# and|# +"],
        };
        parts.map(|choices| self.fill(choices)).join(" ")
    }

    pub(super) fn risky(&mut self, code: &mut Code, stack: &mut Stack) {
        self.step(RISKY, code, stack);
    }

    /// What it leaves on the auxiliary stack is small, since a loop may take that for its counter.
    pub(super) fn mistake(&mut self, code: &mut Code) {
        code.push(self.fill("drop|2drop|#|swap|\"x\"|+|call|r>|r@|1 >r|2 p[2] perm|nowhere$|9 throw|'x$ set|rot|dup"));
    }

    fn shuffle(&mut self, code: &mut Code, stack: &mut Stack) {
        const NAMED: &[(&str, usize, &[usize])] = &[
            ("dup", 1, &[0, 0]),
            ("swap", 2, &[1, 0]),
            ("over", 2, &[0, 1, 0]),
            ("rot", 3, &[1, 2, 0]),
            ("-rot", 3, &[2, 0, 1]),
            ("tuck", 2, &[1, 0, 1]),
            ("nip", 2, &[1]),
            ("2dup", 2, &[0, 1, 0, 1]),
            ("2swap", 4, &[2, 3, 0, 1]),
            (">r dup r>", 2, &[0, 0, 1]),
            (">r r@ swap r>", 2, &[1, 0, 1]),
        ];
        let (mut text, mut window, mut places) = self.pick(NAMED);
        let (wide, shuffled);
        if window > stack.len() || self.one_in(4) {
            window = self.rng.usize(..=stack.len());
            let mut order: Vec<_> =
                (0..window).chain((0..window).take(self.rng.usize(..3))).collect();
            self.rng.shuffle(&mut order);
            (wide, shuffled) = (perm(window, &order), order);
            (text, places) = (&wide, &shuffled);
        }
        let taken = stack.split_off(stack.len() - window);
        stack.extend(places.iter().map(|&place| taken[place]));
        code.push(text);
    }

    /// More values at once than there are registers.
    fn crowd(&mut self, code: &mut Code, stack: &mut Stack) {
        self.operands(code, stack, &[Number]);
        let count = self.rng.usize(6..20);
        for _ in 0..count {
            code.push(self.fill("dup # * x$ +|dup # xor|dup 15 and bytes$ swap b@|dup 7 / 3 +"));
        }
        let mut order: Vec<_> = (0..=count).collect();
        self.rng.shuffle(&mut order);
        code.push(perm(count + 1, &order));
        code.push(self.fill("1 'x$ set|leaf$|dup .|3 [ 5 * ] times"));
        (0..count).for_each(|_| code.push(self.either("-|xor|3 * +")));
        self.cost += 10 * count * self.repeats;
        stack.push(Number);
    }

    pub(super) fn call(&mut self, code: &mut Code, stack: &mut Stack) {
        let word = self.words[self.rng.usize(..self.words.len())].clone();
        if self.cost + word.cost * self.repeats < BUDGET {
            self.cost += word.cost * self.repeats;
            self.operands(code, stack, &word.inputs);
            code.push(if self.one_in(12) { format!("'{} call", word.name) } else { word.name });
            stack.extend(word.outputs);
        }
    }
}

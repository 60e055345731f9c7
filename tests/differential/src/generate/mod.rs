//! Makes programs that mostly work, by tracking what is on the stack, and now and then do not.

mod control;
mod dynamic;
mod library;
mod simple;
mod words;

use crate::program::{Code, Program};
use dynamic::Theme;
use fastrand::Rng;
use froth_runtime::value::Width;
use words::Size;

pub use words::SHARED;

/// Roughly the most tokens that one word may run.
const BUDGET: usize = 3000;
const MAX_NESTING: usize = 3;
const FAVOURITES: usize = 3;
/// Most programs are small, since those show a fault as well and take far less time.
const LARGE_ONE_IN: usize = 12;
/// In bytes. Now and then a definition is typed, so that the compiler never sees it.
const LONGEST_TYPED: usize = 350;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Type {
    Number,
    String,
    Buffer,
    Array,
    /// A quotation from one number to one number, which calls none of the program's words.
    Function,
    /// Any quotation with that effect.
    Quotation,
    /// Any quotation or slot with that effect.
    Callable,
    /// A slot that holds a number.
    Variable,
    Any,
}

impl Type {
    fn suits(self, wanted: Self) -> bool {
        use Type::*;
        self == wanted
            || matches!(
                (self, wanted),
                (_, Any) | (Function, Quotation) | (Function | Quotation, Callable)
            )
    }
}

type Stack = Vec<Type>;

#[derive(Clone, Debug)]
struct Word {
    name: String,
    inputs: Stack,
    outputs: Stack,
    cost: usize,
}

struct Generator {
    rng: Rng,
    width: Width,
    is_patched: bool,
    /// Constants and inputs are often near these, so that they meet at the edge of a comparison.
    favourites: Vec<isize>,
    /// The words that the code being made may call.
    words: Vec<Word>,
    /// How often the code being made runs, and the tokens run so far.
    repeats: usize,
    cost: usize,
    nesting: usize,
    /// One step in this many is a mistake, and one in that many is of one of the themes.
    mistakes: usize,
    dynamism: usize,
    themes: Vec<Theme>,
}

/// Programs whose seeds have the same quotient by this share their themes. So a firmware that holds
/// them all can still lack a construct, and the compiler can rely on that.
pub const FAMILY: u64 = 4;

/// What the firmware has to run a program with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Means {
    Interpreter,
    /// Most such programs are static: nothing is typed or patched, and mistakes are rare.
    NativeCode,
    /// The same, with no more than the Uno has.
    LeastNativeCode,
}

pub fn generate(seed: u64, width: Width, means: Means) -> Program {
    let (mut rng, mut family) = (Rng::with_seed(seed), Rng::with_seed(!(seed / FAMILY)));
    let (mistakes, themes): (_, &[Theme]) = match means {
        Means::Interpreter => ([30, 200, 5000][rng.usize(..3)], &Theme::ALL),
        Means::NativeCode => (5000, &Theme::OFTEN_STATIC),
        Means::LeastNativeCode => (5000, &[Theme::Code, Theme::Slots]),
    };
    let dynamism = [3, 6, 20, 5000][family.usize(..4)];
    let count = family.usize(1..5);
    let themes = (0..count).map(|_| themes[family.usize(..themes.len())]).collect();
    let mut generator = Generator {
        rng,
        width,
        is_patched: means == Means::Interpreter,
        favourites: Vec::new(),
        words: Vec::new(),
        repeats: 1,
        cost: 0,
        nesting: 0,
        mistakes,
        dynamism,
        themes,
    };
    generator.favourites = (0..FAVOURITES).map(|_| generator.edge_case()).collect();
    let size = if generator.one_in(LARGE_ONE_IN) { Size::LARGE } else { Size::SMALL };
    let (words, session) = (generator.words(&size), generator.session(&size));
    let (mut source, mut input) = (Code::default(), Code::default());
    words::PRELUDE.lines().for_each(|line| source.push(line));
    let text = format!("{words} {session}");
    if text.contains("slots$") {
        input.push(words::HIDDEN_SLOTS);
    }
    for line in generator.library(&text) {
        let is_typed = generator.is_patched && line.len() < LONGEST_TYPED && generator.one_in(16);
        if is_typed { &mut input } else { &mut source }.push(line);
    }
    source.append(words);
    input.append(session);
    Program { seed, source, input }
}

impl Generator {
    fn one_in(&mut self, odds: usize) -> bool {
        self.rng.usize(..odds) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// One of the choices that `|` separates.
    fn either<'a>(&mut self, choices: &'a str) -> &'a str {
        self.pick(&choices.split('|').collect::<Vec<_>>())
    }

    fn number(&mut self) -> isize {
        let bits = match self.rng.usize(..8) {
            0..3 => self.rng.isize(-2..12),
            3..6 => self.favourites[self.rng.usize(..FAVOURITES)] + self.rng.isize(-1..2),
            6 => self.edge_case() + self.rng.isize(-1..2),
            _ => self.rng.isize(..) >> self.pick(&[0, isize::BITS - 9]),
        };
        self.width.signed(bits as usize)
    }

    /// Where cells wrap, and where a constant stops fitting in an instruction.
    fn edge_case(&mut self) -> isize {
        let (top, any) = (self.width.bits() - 1, self.rng.u32(..self.width.bits()));
        let power = 1 << self.pick(&[0, 3, 6, 7, 8, 8, 11, top, any, any]);
        if self.one_in(3) { -power } else { power }
    }

    fn any_type(&mut self) -> Type {
        use Type::*;
        let themed = [
            (Theme::Code, Callable),
            (Theme::Errors, Quotation),
            (Theme::Slots, Variable),
            (Theme::Strings, String),
        ];
        let (theme, favoured) = self.pick(&themed);
        if self.themes.contains(&theme) && self.one_in(self.dynamism / 2 + 1) {
            favoured
        } else if self.one_in(5) {
            self.pick(&[String, Buffer, Array, Function, Any])
        } else {
            Number
        }
    }

    fn types(&mut self, most: usize) -> Stack {
        (0..self.rng.usize(..=most)).map(|_| self.any_type()).collect()
    }

    fn literal(&mut self, wanted: Type) -> String {
        match wanted {
            Type::Number => self.number().to_string(),
            Type::String => self.either("\"\"|\"odd\"|text$|text$").into(),
            Type::Buffer => self.either("bytes$|bytes$|few$").into(),
            Type::Array => "cells$".into(),
            Type::Function => format!("[ {} {} ]", self.number(), self.either("+|xor|*|min")),
            Type::Callable => self.fill("&|'leaf$|'hook$|[ leaf$ # + ]"),
            Type::Quotation => self.fill("&|[ leaf$ # + ]|[ dup 'y$ set ]|[ fail$ ]"),
            Type::Variable => self.either("'x$|'y$|'z$").into(),
            Type::Any => self.either("5|\"any\"|bytes$|'x$|[ 1 ]|p[a]|7 unit$ tag").into(),
        }
    }

    fn may_nest(&self) -> bool {
        self.nesting < MAX_NESTING && self.cost < BUDGET
    }

    /// Up to `length` steps on `stack`.
    fn steps(&mut self, stack: &mut Stack, length: usize) -> Code {
        let mut code = Code::default();
        for _ in 0..self.rng.usize(length / 3..=length) {
            self.cost += 4 * self.repeats;
            if self.one_in(self.mistakes) {
                self.mistake(&mut code);
            } else if stack.len() > 14 {
                let kept = stack[..stack.len() - 4].to_vec();
                code.append(self.fit(stack, &kept));
            } else if self.one_in(self.dynamism) {
                self.dynamic(&mut code, stack);
            } else if self.may_nest() && self.one_in(4) {
                self.nesting += 1;
                self.control(&mut code, stack);
                self.nesting -= 1;
            } else if self.one_in(7) {
                self.call(&mut code, stack);
            } else {
                self.simple(&mut code, stack);
            }
        }
        code
    }

    /// Steps that turn a stack of `from` into one of `to`.
    fn block(&mut self, from: &[Type], to: &[Type], length: usize) -> Code {
        let mut stack = from.to_vec();
        let mut code = self.steps(&mut stack, length);
        code.append(self.fit(&mut stack, to));
        code
    }

    /// Rearranges the stack into `wanted`. Surplus numbers are mixed in, so that they count.
    fn fit(&mut self, stack: &mut Stack, wanted: &[Type]) -> Code {
        let mut code = Code::default();
        while stack.len() > wanted.len() && stack.ends_with(&[Type::Number; 2]) {
            code.push(self.either("+|xor|-"));
            stack.pop();
        }
        let kept = stack.iter().zip(wanted).take_while(|&(&have, &want)| have.suits(want)).count();
        let mut window = stack.split_off(kept);
        let mut places = Vec::new();
        for &want in &wanted[kept..] {
            let unused =
                (0..window.len()).rfind(|at| window[*at].suits(want) && !places.contains(at));
            places.push(unused.unwrap_or_else(|| {
                code.push(self.literal(want));
                window.push(want);
                window.len() - 1
            }));
        }
        if !places.iter().copied().eq(0..window.len()) {
            code.push(perm(window.len(), &places));
        }
        *stack = wanted.to_vec();
        code
    }

    /// Puts values of these types on top, and forgets them: the caller consumes them.
    fn operands(&mut self, code: &mut Code, stack: &mut Stack, wanted: &[Type]) {
        let on_top = (0..=wanted.len()).rfind(|&count| stack.ends_with(&wanted[..count]));
        let on_top = on_top.filter(|_| !self.one_in(4)).unwrap_or(0);
        for &want in &wanted[on_top..] {
            let depths: Vec<_> = (0..stack.len())
                .filter(|&depth| stack[stack.len() - 1 - depth].suits(want))
                .collect();
            if depths.is_empty() || self.one_in(4) {
                code.push(self.literal(want));
            } else {
                let window = self.pick(&depths) + 1;
                code.push(perm(window, &(0..window).chain([0]).collect::<Vec<_>>()));
            }
            stack.push(want);
        }
        stack.truncate(stack.len() - wanted.len());
    }
}

/// `places` lists the results bottom first, by their place in the window from its bottom.
fn perm(window: usize, places: &[usize]) -> String {
    let depths: Vec<_> =
        places.iter().rev().map(|place| (window - 1 - place).to_string()).collect();
    format!("{window} p[{}] perm", depths.join(" "))
}

//! Writes programs in the style of LLVM: its frames, its convention, and its longer ways to say things.

use fastrand::Rng;
use std::collections::BTreeSet;

const FUNCTIONS: usize = 24;
/// The pairs that hold values. r10 and r11 count loops.
const PAIRS: [u8; 9] = [12, 14, 16, 18, 20, 22, 24, 26, 30];
const FRAME_BYTES: u8 = 6;

/// `a` and `b` are pairs that hold values, and `n` is one that gets a value. Capitals are their
/// high halves. All but `b` take immediates. `k` is any byte, and `s` a small number.
const STEPS: &[&str] = &[
    "add {a}, {b}; adc {A}, {B}",
    "sub {a}, {b}; sbc {A}, {B}",
    "eor {a}, {B}; swap {A}",
    "subi {a}, {k}; sbci {A}, {s}",
    "lsl {a}; rol {A}; adc {a}, r1",
    "or {a}, r1; com {A}",
    "mul {a}, {b}; mov {n}, r0; mov {N}, r1; clr r1",
    "movw {n}, {b}",
    "mov {n}, {b}; mov {N}, {B}",
    "movw {n}, {a}; inc {n}; movw {a}, {n}",
    "ldi {n}, {k}; ldi {N}, 0",
    "ldi {n}, 0; ldi {N}, 0; movw {b}, {n}",
    "clr {n}; or {n}, {b}; mov {N}, r1",
    "lds {n}, memory+{s}; lds {N}, memory+64",
    "lds {n}, memory+{s}; lds {N}, memory+65; movw {b}, {n}",
    "sts memory+{s}, {a}; sts memory+64, {B}",
    "sbrc {b}, 1; inc {a}",
];

/// These work through Z, which holds no value afterwards.
const STEPS_THROUGH_Z: &[&str] = &[
    "movw r30, {a}; adiw r30, {s}; movw {a}, r30",
    "ldi r30, lo8(memory); ldi r31, hi8(memory); adiw r30, {s}; ld {n}, Z; ldd {N}, Z+1",
    "mov r30, {b}; andi r30, 63; ldi r31, 0; subi r30, lo8(-(memory)); sbci r31, hi8(-(memory)); st Z, {a}",
];

const STEPS_IN_A_FRAME: &[&str] = &[
    "std Y+1, {a}; std Y+2, {B}",
    "std Y+3, {b}; ldd {n}, Y+3; ldd {N}, Y+2",
    "ldd {n}, Y+1; ldd {N}, Y+2",
    "in r0, 63; adiw r28, 2; std Y+1, {a}; sbiw r28, 2; out 63, r0; ldd {n}, Y+3; ldd {N}, Y+1",
];

/// Each goes to `{to}` or falls through.
const TESTS: &[&str] = &[
    "cp {a}, {b}; cpc {A}, {B}; brlo {to}",
    "cp {a}, {b}; brlt {to}",
    "cp {a}, {b}; breq {to}",
    "cp {a}, r1; cpc {A}, r1; brne {to}",
    "cpi {a}, {s}; cpc {A}, r1; brsh {to}",
    "cpi {a}, {k}; cpc r1, r1; brlo {to}",
    "andi {a}, 3; cpi {a}, 0; breq {to}",
    "mov {n}, {b}; mov {N}, r1; andi {n}, 4; brne {to}",
    "ldi {n}, 1; ldi {N}, 0; cp {a}, {b}; brlo {to}x; ldi {n}, 0; {to}x:; andi {n}, 1; brne {to}",
];

struct Writer {
    rng: Rng,
    lines: Vec<String>,
    labels: usize,
    /// The function being written, and the pairs that hold values at this point of it.
    function: usize,
    has_frame: bool,
    holding: BTreeSet<u8>,
}

/// Half of the names are of those that the Mega's runtime shares code among.
fn name(function: usize) -> String {
    match function {
        0 => "entry".into(),
        _ if function.is_multiple_of(2) => format!("runtime4repl{function}_"),
        _ => format!("hot{function}_"),
    }
}

/// It defines `uint16_t entry(uint16_t, uint16_t)`, and uses the `memory` and `note` of the harness.
pub fn program(seed: u64) -> String {
    let (rng, holding) = (Rng::with_seed(seed), BTreeSet::new());
    let mut writer =
        Writer { rng, lines: Vec::new(), labels: 0, function: 0, has_frame: false, holding };
    let functions: String = (0..FUNCTIONS).map(|index| writer.function(index)).collect();
    format!("\t.text\n\t.globl\tentry\n{functions}")
}

impl Writer {
    fn function(&mut self, index: usize) -> String {
        (self.function, self.has_frame) = (index, self.rng.bool());
        self.holding = [22, 24].into();
        self.put("movw r16, r22; movw r14, r24");
        self.holding.extend([14, 16]);
        if self.has_frame {
            self.put("std Y+1, r24; std Y+2, r22");
        }
        self.block(0, 14);
        self.fill("eor {a}, {b}; add {A}, {B}; movw r24, {a}");
        let body = std::mem::take(&mut self.lines);

        let is_used = |register: &u8| {
            let names = [*register, register & !1].map(|number| format!("r{number}"));
            body.iter().any(|line| names.iter().any(|name| line.contains(name)))
        };
        let frame = if self.has_frame { 28..30 } else { 0..0 };
        let saved: Vec<u8> = (10..18).filter(is_used).chain(frame).collect();
        const SET_STACK_POINTER: &str = "in r0, 63; cli; out 62, r29; out 63, r0; out 61, r28";
        saved.iter().for_each(|register| self.put(&format!("push r{register}")));
        if self.has_frame {
            self.put(&format!(
                "in r28, 61; in r29, 62; sbiw r28, {FRAME_BYTES}; {SET_STACK_POINTER}"
            ));
        }
        self.lines.extend(body);
        if self.has_frame {
            self.put(&format!("adiw r28, {FRAME_BYTES}; {SET_STACK_POINTER}"));
        }
        saved.iter().rev().for_each(|register| self.put(&format!("pop r{register}")));
        self.put("ret");
        let (name, lines) = (name(index), std::mem::take(&mut self.lines).join("\n"));
        format!("\t.type\t{name},@function\n{name}:\n{lines}\n\t.size\t{name}, .-{name}\n")
    }

    fn block(&mut self, depth: u8, most: usize) {
        for _ in 0..self.rng.usize(most / 2..=most) {
            match self.rng.usize(..16) {
                0..3 if depth < 2 => self.branch(depth),
                3 if depth < 2 => self.repeat(depth),
                4 | 5 => self.call(depth),
                6 => {
                    self.holding.remove(&30);
                    self.one_of(STEPS_THROUGH_Z);
                }
                7 | 8 if self.has_frame => self.one_of(STEPS_IN_A_FRAME),
                _ => self.one_of(STEPS),
            }
        }
    }

    fn branch(&mut self, depth: u8) {
        let [near, other, end] = [(); 3].map(|()| self.label());
        let test = TESTS[self.rng.usize(..TESTS.len())].replace("{to}", &near);
        self.fill(&format!("{test}; rjmp {other}; {near}:"));
        let before = self.holding.clone();
        self.block(depth + 1, 2);
        // Arms often end alike.
        let ending = if self.rng.bool() { "sts memory+66, r16; inc r14; " } else { "" };
        self.put(&format!("{ending}rjmp {end}; {other}:"));
        let first = std::mem::replace(&mut self.holding, before);
        self.block(depth + 1, 1);
        self.put(&format!("{ending}{end}:"));
        self.holding.retain(|pair| first.contains(pair));
    }

    fn repeat(&mut self, depth: u8) {
        let ([top, end], counter) = ([(); 2].map(|()| self.label()), 10 + depth);
        self.holding.retain(|&pair| pair < 18);
        self.put(&format!("ldi r18, 3; mov r{counter}, r18; {top}:"));
        self.block(depth + 1, 4);
        self.put(&format!("dec r{counter}; breq {end}; rjmp {top}; {end}:"));
    }

    /// Calls go forwards, and far enough that few are nested.
    fn call(&mut self, depth: u8) {
        let callee = self.function + self.rng.usize(1..12) + 8 * usize::from(depth);
        self.fill("movw r22, r14; movw r24, {b}");
        self.holding.retain(|&pair| pair < 18);
        if callee < FUNCTIONS {
            self.put(&format!("call {}; add r14, r24; adc r15, r25", name(callee)));
            self.holding.insert(24);
        } else {
            self.put("call note");
        }
    }

    fn label(&mut self) -> String {
        self.labels += 1;
        format!(".LBB{}_", self.labels)
    }

    fn one_of(&mut self, templates: &[&str]) {
        let template = templates[self.rng.usize(..templates.len())];
        self.fill(template);
    }

    fn fill(&mut self, template: &str) {
        let is_free = |pair: &u8| *pair != 30 || !template.contains("r30");
        let held = Vec::from_iter(self.holding.iter().copied().filter(is_free));
        let mut pick = |among: &[u8], is_fit: &dyn Fn(u8) -> bool| {
            let fit =
                Vec::from_iter(among.iter().copied().filter(|&it| is_free(&it) && is_fit(it)));
            fit[self.rng.usize(..fit.len())]
        };
        let a = pick(&held, &|pair| pair >= 16);
        let b = pick(&held, &|pair| pair != a);
        let n = pick(&PAIRS, &|pair| pair >= 16 && pair != a && pair != b);
        let mut text = template.to_owned();
        for (low, high, pair) in [("{a}", "{A}", a), ("{b}", "{B}", b), ("{n}", "{N}", n)] {
            text = text.replace(low, &format!("r{pair}")).replace(high, &format!("r{}", pair + 1));
        }
        // Few constants, so that runs repeat.
        let text = text.replace("{k}", ["0", "77", "200"][self.rng.usize(..3)]);
        let text = text.replace("{s}", ["1", "9", "40"][self.rng.usize(..3)]);
        self.put(&text);
        self.holding.extend(template.contains("{n}").then_some(n));
    }

    fn put(&mut self, lines: &str) {
        self.lines.extend(lines.split("; ").map(|line| line.replacen(' ', "\t", 1)));
    }
}

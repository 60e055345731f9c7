//! A whole program in assembly: its functions, and the text of everything else.

use crate::instruction::{Arg, CALLEE_SAVED, Inst, Op, SPH, SPL, SREG, Symbol, Y};
use anyhow::Result;
use std::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Line {
    Label(Symbol),
    Inst(Inst),
}

impl Line {
    pub fn inst(&self) -> Option<Inst> {
        match *self {
            Self::Inst(inst) => Some(inst),
            Self::Label(_) => None,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Function {
    pub name: Symbol,
    pub lines: Vec<Line>,
    /// The size of its frame, while its prologue and epilogues are taken off.
    pub frame: Option<i32>,
    /// Whether it passes or takes arguments on the stack, which pins its calls and its prologue.
    pub rigid: bool,
}

#[derive(Default)]
pub struct Listing {
    pub functions: Vec<Function>,
    /// Data and directives.
    pub rest: String,
}

thread_local! {
    /// Each listing starts this again, so that its output does not depend on those before it.
    static SYMBOLS_MADE: Cell<usize> = const { Cell::new(0) };
}

pub fn fresh_symbol(prefix: &str) -> Symbol {
    format!("{prefix}{}", SYMBOLS_MADE.replace(SYMBOLS_MADE.get() + 1)).leak()
}

impl Listing {
    pub fn parse(text: Symbol) -> Result<Self> {
        SYMBOLS_MADE.set(0);
        let mut listing = Self::default();
        let mut open: Option<Function> = None;
        for line in text.lines().map(str::trim) {
            let declared = line.strip_prefix(".type\t").and_then(|l| l.strip_suffix(",@function"));
            match &mut open {
                None if let Some(name) = declared => {
                    open = Some(Function { name, ..Function::default() })
                }
                None if line.starts_with(".section\t.text")
                    || line.starts_with(".section\t\".note") => {}
                // The start-up code does what these would pull in from libgcc.
                None if line.starts_with(".globl\t__do_") => {}
                None => listing.rest.extend([line, "\n"]),
                Some(_) if line.starts_with(".size") => listing.functions.extend(open.take()),
                Some(_) if line.is_empty() || line.starts_with(';') => {}
                Some(function) => match line.strip_suffix(':') {
                    Some(label) if label == function.name || label.starts_with(".Lfunc_end") => {}
                    Some(label) => function.lines.push(Line::Label(label)),
                    None => function.lines.push(Line::Inst(Inst::parse(line)?)),
                },
            }
        }
        // LLVM lets interrupts in before the stack pointer is whole, and counts on the chip to run
        // one more instruction first. avr8js does not.
        for lines in listing.functions.iter_mut().map(|function| &mut function.lines) {
            for index in 1..lines.len() {
                if let [Line::Inst(Inst(Op::Out, SREG, _)), Line::Inst(Inst(Op::Out, SPL, _))] =
                    lines[index - 1..=index]
                {
                    lines.swap(index - 1, index);
                }
            }
        }
        Ok(listing)
    }

    /// The lines at which functions begin, and the end. The name of each counts as a line.
    pub fn boundaries(&self) -> Vec<usize> {
        let ends = self.functions.iter().scan(0, |end, function| {
            *end += 1 + function.lines.len();
            Some(*end)
        });
        std::iter::once(0).chain(ends).collect()
    }
}

fn inst(op: Op, a: Arg, b: Arg) -> Line {
    Line::Inst(Inst(op, a, b))
}

fn on(op: Op, register: u8) -> Line {
    inst(op, Arg::Register(register), Arg::None)
}

pub fn stack_pointer_to_y() -> [Line; 2] {
    [inst(Op::In, Arg::Register(Y), SPL), inst(Op::In, Arg::Register(Y + 1), SPH)]
}

pub fn y_to_stack_pointer() -> [Line; 5] {
    [
        inst(Op::In, Arg::Register(0), SREG),
        inst(Op::Cli, Arg::None, Arg::None),
        inst(Op::Out, SPH, Arg::Register(Y + 1)),
        inst(Op::Out, SPL, Arg::Register(Y)),
        inst(Op::Out, SREG, Arg::Register(0)),
    ]
}

pub fn add_to_y(bytes: i32) -> Vec<Line> {
    let (low, high) = (Arg::Register(Y), Arg::Register(Y + 1));
    match bytes {
        0 => vec![],
        1..64 => vec![inst(Op::Adiw, low, Arg::Number(bytes))],
        -63..0 => vec![inst(Op::Sbiw, low, Arg::Number(-bytes))],
        _ => vec![
            inst(Op::Subi, low, Arg::Number(-bytes & 0xFF)),
            inst(Op::Sbci, high, Arg::Number(-bytes >> 8 & 0xFF)),
        ],
    }
}

/// What the lines begin by adding to Y, and how many lines that takes.
pub fn added_to_y(lines: &[Line]) -> Option<(i32, usize)> {
    let mut insts = lines.iter().map_while(Line::inst);
    match (insts.next()?, insts.next()) {
        (Inst(Op::Adiw, Arg::Register(Y), Arg::Number(bytes)), _) => Some((bytes, 1)),
        (Inst(Op::Sbiw, Arg::Register(Y), Arg::Number(bytes)), _) => Some((-bytes, 1)),
        (
            Inst(Op::Subi, Arg::Register(Y), Arg::Number(low)),
            Some(Inst(Op::Sbci, Arg::Register(29), Arg::Number(high))),
        ) => Some((-i32::from((high << 8 | low) as i16), 2)),
        _ => None,
    }
}

impl Function {
    pub fn insts(&self) -> impl Iterator<Item = Inst> {
        self.lines.iter().filter_map(Line::inst)
    }

    /// Takes off the prologue and the epilogues, unless they are not of the usual shape.
    pub fn strip_frame(&mut self) {
        let pushed = |line: &Line| match line.inst()? {
            Inst(Op::Push, Arg::Register(register), _) => Some(register),
            _ => None,
        };
        let saved: Vec<u8> = self.lines.iter().map_while(pushed).collect();
        let mut rest = &self.lines[saved.len()..];
        let mut frame = 0;
        if let Some(after) = rest.strip_prefix(&stack_pointer_to_y())
            && let Some((bytes, length)) = added_to_y(after)
        {
            frame = -bytes;
            rest = after[length..].strip_prefix(&y_to_stack_pointer()).unwrap_or(rest);
        }
        let epilogue = epilogue(&saved, frame);
        let mut body = Vec::new();
        while let [first, others @ ..] = rest {
            let after = rest.strip_prefix(epilogue.as_slice());
            body.push(if after.is_some() { Line::Inst(Inst::RET) } else { *first });
            rest = after.unwrap_or(others);
        }
        self.rigid = body.iter().filter_map(Line::inst).any(Inst::shapes_stack)
            || (frame > 0 && reaches_past(&body, frame));
        if !self.rigid {
            (self.lines, self.frame) = (body, Some(frame));
        }
    }

    /// The callee-saved registers that it changes.
    pub fn saved(&self) -> Vec<u8> {
        let frame = if self.frame > Some(0) { 3 << Y } else { 0 };
        let written = self.insts().fold(frame, |set, inst| set | inst.writes()) & CALLEE_SAVED;
        (0..32).filter(|register| written >> register & 1 == 1).collect()
    }

    pub fn restore_own_frame(&mut self) {
        let saved = self.saved();
        self.restore_frame(prologue(&saved, self.frame.unwrap_or(0)), &saved);
    }

    /// Puts back `prologue`, which pushes `saved`, and the epilogues.
    pub fn restore_frame(&mut self, prologue: Vec<Line>, saved: &[u8]) {
        let Some(frame) = self.frame else { return };
        let epilogue = epilogue(saved, frame);
        let expand = |line: &Line| match line.inst() {
            Some(Inst::RET) => epilogue.clone(),
            _ => vec![*line],
        };
        self.lines = prologue.into_iter().chain(self.lines.iter().flat_map(expand)).collect();
        self.frame = None;
    }
}

/// Whether a body reads above its frame, where its caller left arguments.
fn reaches_past(body: &[Line], frame: i32) -> bool {
    let mut moved = 0;
    (0..body.len()).any(|index| {
        moved += added_to_y(&body[index..]).unwrap_or_default().0;
        matches!(body[index].inst(), Some(Inst(Op::Ldd, _, Arg::At(Y, by))) if moved + i32::from(by) > frame)
    })
}

pub fn pushes(saved: &[u8]) -> Vec<Line> {
    saved.iter().map(|&register| on(Op::Push, register)).collect()
}

fn prologue(saved: &[u8], frame: i32) -> Vec<Line> {
    let opening = [&stack_pointer_to_y()[..], &add_to_y(-frame), &y_to_stack_pointer()].concat();
    [pushes(saved), if frame > 0 { opening } else { vec![] }].concat()
}

fn epilogue(saved: &[u8], frame: i32) -> Vec<Line> {
    let mut lines = add_to_y(frame);
    if frame > 0 {
        lines.extend(y_to_stack_pointer());
    }
    lines.extend(saved.iter().rev().map(|&register| on(Op::Pop, register)));
    lines.push(Line::Inst(Inst::RET));
    lines
}

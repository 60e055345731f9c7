//! A Pico runtime with a primitive of each shape, for tests/suite/ffi.rs.
#![no_std]
#![no_main]

use core::cell::Cell;
use core::fmt::Write;
use froth_pico as _;
use froth_runtime::error::{Error, Result};
use froth_runtime::foreign::{Machine, Text};

froth_runtime::primitives! {
    "nothing" => nothing,
    "next@" => next,
    "weigh" => weigh,
    "reverse" => reverse,
    "split" => split,
    "narrow" => narrow,
    "fail" => fail,
    "copy" => copy,
    "count" => count,
    "misaligned" => misaligned,
    "spin" => spin,
    "ask" => ask,
    "insist" => insist,
    "stamp" => stamp,
    hook "answer" => ANSWER: i32 => i32,
    hook "notice" => NOTICE: () => (),
}

type Eight = (i32, i32, i32, i32, i32, i32, i32, i32);

fn nothing() {}

fn next(n: i32) -> i32 {
    n.wrapping_add(1)
}

fn weigh(a: i32, b: i32, c: i32, d: i32, e: i32) -> i32 {
    (((a * 10 + b) * 10 + c) * 10 + d) * 10 + e
}

#[allow(clippy::too_many_arguments, reason = "as many as a primitive can have")]
fn reverse(a: i32, b: i32, c: i32, d: i32, e: i32, f: i32, g: i32, h: i32) -> Eight {
    (h, g, f, e, d, c, b, a)
}

fn split(n: u32) -> (u16, i16, bool) {
    ((n >> 16) as u16, n as i16, n != 0)
}

fn narrow(byte: u8, half: i16, flag: bool) -> i32 {
    i32::from(byte) + i32::from(half) + i32::from(flag)
}

fn fail(code: isize) -> Result<(i32, i32)> {
    Error::check(code).map(|()| (7, 8))
}

fn copy(from: &[u8], to: &mut [u8]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = *from);
}

fn count(text: Text, byte: u8) -> usize {
    text.0.iter().filter(|&&other| other == byte).count()
}

/// How far the stack is from the alignment that the processor's calling convention promises.
fn misaligned() -> usize {
    let sp: usize;
    // SAFETY: only reads a register.
    unsafe {
        #[cfg(target_arch = "arm")]
        core::arch::asm!("mov {}, sp", out(reg) sp);
        #[cfg(target_arch = "riscv32")]
        core::arch::asm!("mv {}, sp", out(reg) sp);
    }
    sp % if cfg!(target_arch = "arm") { 8 } else { 16 }
}

fn spin(turns: u32) {
    (0..turns).for_each(|turn| _ = core::hint::black_box(turn));
}

fn ask(n: i32, machine: &mut dyn Machine) -> Result<i32> {
    ANSWER.call(machine, n)
}

/// Calls the hook again and again, whatever it throws.
fn insist(machine: &mut dyn Machine, times: u32) {
    for _ in 0..times {
        if !NOTICE.is_defined(machine) {
            machine.print(b"nobody ");
        } else if let Err(error) = NOTICE.call(machine, ()) {
            _ = write!(machine, "threw {} ", error.code());
        }
    }
}

/// Writes to an array after the hook has had its chance to free it.
fn stamp(machine: &mut dyn Machine, cells: &[Cell<i32>]) -> Result {
    NOTICE.call(machine, ())?;
    cells.iter().for_each(|cell| cell.set(cell.get() + 1));
    Ok(())
}

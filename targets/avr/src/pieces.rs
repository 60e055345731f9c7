//! The library from which frothc links firmware that needs no interpreter.
//!
//! frothc keeps the functions that the vectors and the program's requests lead to. A few are
//! called only by way of a stand-in, which `pieces.S` replaces when there is a use for them.

use crate::board::Avr;
use crate::{console, native, register, time};
use froth_runtime::native::Service;
use froth_runtime::pieces::Image;
use froth_runtime::primitive::Primitive;
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

type Piece = unsafe extern "C" fn(usize, usize, usize) -> usize;

#[unsafe(export_name = "froth_machine")]
static mut VM: Vm<Avr> = Vm::blank(Avr);

unsafe extern "C" {
    static __froth_image: u8;

    fn froth_us(count: usize, _: usize, _: usize) -> usize;
    // The stand-ins.
    fn froth_start_machine();
    fn froth_run_step(code: usize);
    fn froth_end_line();
    fn froth_drop_input();
}

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    time::start();
    console::start();
    // SAFETY: each is a function of this file or does nothing, and none runs while another does.
    unsafe {
        froth_start_machine();
        register::enable_interrupts();
        image().steps().for_each(|code| froth_run_step(code.0));
        froth_end_line();
        loop {
            froth_drop_input();
            froth_idle();
        }
    }
}

fn image() -> Image {
    // SAFETY: frothc gives the header this name.
    unsafe { Image::new(Addr((&raw const __froth_image).addr())) }
}

/// # Safety
/// Whatever else is using the machine has lent it to the native code that leads here.
#[inline(always)]
unsafe fn machine<const EVENTS: bool>() -> &'static mut Vm<Avr<EVENTS>> {
    // SAFETY: a board has no size, so the two kinds of machine are laid out alike.
    unsafe { &mut *(&raw mut VM).cast() }
}

/// Defines what `main` does with the machine, between steps.
macro_rules! for_main {
    ($($name:ident($($code:ident)?) with events $events:literal: |$vm:ident| $body:expr;)*) => {$(
        #[unsafe(no_mangle)]
        #[inline(never)]
        unsafe extern "C" fn $name($($code: usize)?) {
            // SAFETY: no native code is running.
            let $vm = unsafe { machine::<$events>() };
            _ = $body;
        }
    )*};
}

for_main! {
    froth_start_linked_machine() with events true: |vm| vm.start_pieces(image());
    froth_run_step_and_report(code) with events true: |vm| vm.run_step(Addr(code));
    froth_end_linked_line() with events true: |vm| vm.end_line();
    froth_drop_linked_input() with events true: |vm| vm.drop_input();
    froth_idle() with events false: |vm| vm.pause(u32::MAX);
    froth_idle_with_events() with events true: |vm| vm.pause(u32::MAX);
}

/// # Safety
/// Only native code calls a piece.
#[inline(always)]
unsafe fn answer<const EVENTS: bool>(request: usize, operands: [usize; 3]) -> usize {
    // SAFETY: the caller's promise.
    unsafe { native::reply(machine::<EVENTS>().answer(request, operands)) }
}

unsafe extern "C" fn piece<const REQUEST: usize>(a: usize, b: usize, c: usize) -> usize {
    // SAFETY: it is a piece.
    unsafe { answer::<true>(REQUEST, [a, b, c]) }
}

/// Defines the pieces that `pieces.S` has to name.
macro_rules! named {
    ($($name:ident: $word:ident with events $events:literal;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(a: usize, b: usize, c: usize) -> usize {
            // SAFETY: it is a piece.
            unsafe { answer::<$events>(Primitive::$word as usize, [a, b, c]) }
        }
    )*};
}

named! {
    froth_ms: WaitMillis with events false;
    froth_ms_with_events: WaitMillis with events true;
    froth_key: Key with events false;
    froth_key_with_events: Key with events true;
    froth_every: Every with events true;
    froth_gpio_on: OnEdge with events true;
}

const fn piece_for<const REQUEST: usize>() -> Option<Piece> {
    if const { REQUEST >= Primitive::ALL.len() } {
        return if const { REQUEST >= Service::FIRST as usize } {
            Some(piece::<REQUEST>)
        } else {
            None
        };
    }
    Some(match Primitive::ALL[REQUEST] {
        Primitive::WaitMicros => froth_us,
        Primitive::WaitMillis => froth_ms,
        Primitive::Key => froth_key,
        Primitive::Every => froth_every,
        Primitive::OnEdge => froth_gpio_on,
        _ => piece::<REQUEST>,
    })
}

macro_rules! rows {
    ($($digit:literal)*) => { rows!(@each [$($digit)*] $($digit)*) };
    (@each $digits:tt $($high:literal)*) => { [$(rows!(@row $high $digits)),*] };
    (@row $high:literal [$($low:literal)*]) => { [$(piece_for::<{ 16 * $high + $low }>()),*] };
}

/// The piece for each request, by its number. frothc reads this, and never links it.
#[unsafe(no_mangle)]
#[unsafe(link_section = ".requests")]
static FROTH_REQUESTS: [[Option<Piece>; 16]; 16] = rows!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);

//! A Froth machine on a desktop computer: a console on any reader and writer, simulated pins,
//! snapshots in a file, and native code.

mod alarm;
pub mod arena;
mod board;
mod console;
pub mod native;
mod pins;
#[cfg(standalone)]
mod standalone;
mod storage;

pub use console::{Console, Peer};

use board::HostBoard;
use froth_runtime::board::Pin;
use froth_runtime::layout::Layout;
use froth_runtime::repl;
use froth_runtime::value::{Addr, Width};
use froth_runtime::vm::Vm;
use std::path::{Path, PathBuf};
use std::{io, panic, thread};

/// What `--target` takes.
pub const NAME: &str = "host";
/// The simulated pins are those of a Pico.
pub const PINS: usize = 30;
pub const LED: Pin = Pin(25);
/// Where the base layer lies. It may reach up to RAM.
pub const IMAGE: Addr = Addr(0x100);
/// The longest expression that can be typed, in bytes.
const LONGEST_EXPRESSION: usize = 32 << 10;

/// This crate as a static library. Its `main` runs the [`native::Executable`] that it is linked with.
#[cfg(not(standalone))]
pub static STANDALONE_LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/standalone.a"));
/// The linker's arguments for the system libraries that it needs.
#[cfg(not(standalone))]
pub const SYSTEM_LIBRARIES: &str = include_str!(concat!(env!("OUT_DIR"), "/system-libraries"));

pub const fn layout(width: Width) -> Layout {
    match width {
        Width::Bits32 => Layout {
            spare_slots: 4096,
            ..Layout::roomy(Addr(16 << 20), Addr(native::MEMORY_BYTES))
        },
        Width::Bits16 => Layout {
            width,
            ram: Addr(0x8000),
            ram_end: Addr(0xFF00),
            data_depth: 128,
            aux_depth: 32,
            control_cells: 256,
            spare_slots: 256,
            handlers: 16,
            nesting: 16,
        },
    }
}

/// What a machine boots from.
#[derive(Clone, Copy)]
pub struct Program<'a> {
    pub width: Width,
    pub base_layer: &'a [u8],
    pub code: native::Code<'a>,
}

/// What a running machine is connected to, besides its console.
#[derive(Clone, Debug, Default)]
pub struct Session {
    /// The file that keeps snapshots. With none, they last as long as the process.
    pub snapshot: Option<PathBuf>,
    /// Whether each change of a pin is printed on standard error.
    pub trace_gpio: bool,
    /// The file that gets the pins as a waveform.
    pub vcd: Option<PathBuf>,
}

/// Where the snapshots of the program at `path` go, unless the user says otherwise.
pub fn usual_snapshot_file(program: &Path) -> PathBuf {
    program.with_extension("snapshot")
}

/// Boots `program`, and returns at the end of the console's input.
pub fn run(program: Program, console: Console, session: &Session) -> io::Result<()> {
    let machine = move || match program.width {
        Width::Bits16 => serve(HostBoard::<16>::new(program, console, session)?),
        Width::Bits32 => serve(HostBoard::<32>::new(program, console, session)?),
    };
    // A thread of its own gives native code a stack of known size.
    thread::scope(|scope| {
        let thread = thread::Builder::new().stack_size(native::THREAD_STACK_BYTES);
        thread.spawn_scoped(scope, machine)?.join().unwrap_or_else(|why| panic::resume_unwind(why))
    })
}

fn serve<const BITS: u32>(mut board: HostBoard<BITS>) -> io::Result<()> {
    loop {
        let mut vm =
            Vm::boot(board, IMAGE).ok_or_else(|| io::Error::other("the program is damaged"))?;
        repl::run(&mut vm, &mut vec![0; LONGEST_EXPRESSION]);
        board = vm.board;
        if !board.carry_out_restart() {
            return board.finish();
        }
    }
}

fn file_error(action: &str, path: &Path, cause: &io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("cannot {action} {}: {cause}", path.display()))
}

//! Builds for a board, which may have other pins, flash and clocks than its chip's usual one.

use crate::{Build, Options, notes};
use froth_runtime::value::Addr;
use frothc_evaluate::lint;
use frothc_evaluate::program::Program;
use frothc_firmware::{RuntimeElf, RuntimeElfError, tailor};
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::source::Source;
use frothc_targets::Board;

/// [`compile`](crate::compile) for a board. The target in `options` is the board's chip, perhaps
/// with a runtime of your own.
pub fn compile_for(
    board: &Board,
    source: &Source,
    options: &Options,
) -> Result<Build, Vec<Diagnostic>> {
    check_chip(board, options)?;
    if board.is_chip() {
        return crate::compile(source, options);
    }
    let usual_banks = board.usual_snapshot_banks();
    let mut build = compile_with_banks(board, source, options, usual_banks)?;
    if let Some(usual) = usual_banks.filter(|&banks| build.firmware.program.end() > banks) {
        build = compile_with_banks(board, source, options, Some(board.image_end()))?;
        build.warnings.push(snapshots_move(board, usual));
    }
    build.firmware.notes = notes::with_board(&build.firmware.notes, board);
    Ok(build)
}

/// [`evaluate`](crate::evaluate) for a board.
pub fn evaluate_for(
    board: &Board,
    source: &Source,
    options: &Options,
) -> Result<(Program, Vec<Diagnostic>), Vec<Diagnostic>> {
    if !options.prompt {
        return compile_for(board, source, options).map(|build| (build.program, build.warnings));
    }
    check_chip(board, options)?;
    crate::evaluate_on(Some(board), source, options)
}

fn check_chip(board: &Board, options: &Options) -> Result<(), Vec<Diagnostic>> {
    let (name, chip, asked) = (board.name(), board.chip().name, options.target.name);
    match chip == asked {
        true => Ok(()),
        false => Err(vec![Diagnostic::error(format!("the chip of {name} is {chip}, not {asked}"))]),
    }
}

fn compile_with_banks(
    board: &Board,
    source: &Source,
    options: &Options,
    snapshot_banks: Option<Addr>,
) -> Result<Build, Vec<Diagnostic>> {
    let unfit = |error| vec![unfit(board, &error)];
    let target = tailor::target_for(board, options.target, snapshot_banks).map_err(unfit)?;
    if options.prompt {
        let runtime = RuntimeElf::parse(target.runtime).map_err(unfit)?;
        check_room(board, "the runtime", runtime.end()).map_err(|error| {
            vec![error.with_help("`--no-repl` makes smaller firmware, without a prompt")]
        })?;
    }
    let build = crate::compile_on(Some(board), source, &Options { target, ..*options })?;
    // The limit on the program says nothing of a part of the runtime that lies after it.
    let end = build.firmware.runtime.end().max(build.firmware.program.end());
    match check_room(board, "the firmware", end) {
        Ok(()) => Ok(build),
        Err(error) => Err(lint::merge(vec![error], build.warnings)),
    }
}

fn check_room(board: &Board, what: &str, end: Addr) -> Result<(), Diagnostic> {
    let [needed, room] = [end, board.image_end()].map(|end| end.since(board.chip().flash_base));
    match needed <= room {
        true => Ok(()),
        false => Err(Diagnostic::error(format!(
            "{what} does not fit in the flash of {}: it needs {needed} bytes of {room}",
            board.name()
        ))),
    }
}

fn unfit(board: &Board, error: &RuntimeElfError) -> Diagnostic {
    Diagnostic::error(format!("cannot fit the runtime to {}: {error}", board.name())).with_help(
        "build a runtime of your own again with this version of Froth, or name its chip as the target",
    )
}

fn snapshots_move(board: &Board, usual: Addr) -> Diagnostic {
    let kilobytes = usual.since(board.chip().flash_base) >> 10;
    Diagnostic::warning(format!(
        "the firmware is over {kilobytes} KB, so its snapshots go at the end of flash"
    ))
    .with_help(
        "it overwrites what smaller firmware saved, and smaller firmware will not find what it \
         saves. Run `frothc pull` before you flash one after the other",
    )
}

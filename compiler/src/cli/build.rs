//! `frothc build`

use super::Failure;
use super::machine::{Machine, with_target};
use super::options::{self, CodeArgs, MachineArgs};
use super::report::Reporter;
use crate::diagnostic::Diagnostic;
use crate::firmware::Usage;
use crate::output::{self, EncodeError, Format};
use crate::source::Source;
use crate::{Build, host};
use anyhow::Context;
use froth_runtime::reader::{Lexeme, lexer};
use froth_runtime::value::{Addr, Width};
use frothc_targets::{Board, Target};
use serde_json::json;
use std::io;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    program: MachineArgs,
    /// The file to write: .uf2, .elf, .hex, .bin or .o; for the host, an executable or a .o [default: the source's name, in this folder]
    #[arg(short, long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    output: Option<PathBuf>,
    /// The format to write [default: what the name of the output says]
    #[arg(long, value_name = "FORMAT")]
    emit: Option<Format>,
    /// Where in flash an object file is to be linked [default: a little after the runtime]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    origin: Option<Addr>,
    #[command(flatten)]
    code: CodeArgs,
}

fn parse_address(text: &str) -> Result<Addr, &'static str> {
    match lexer::number(text.as_bytes(), Width::Bits32) {
        Some(Lexeme::Number(address)) => Ok(Addr(address)),
        _ => Err("expected an address, such as 0x10040000"),
    }
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let (source, machine) = args.program.load(reporter)?;
    match machine {
        Machine::Host => for_host(args, &source, reporter),
        Machine::Board(board) => for_board(args, &source, &board, reporter),
    }
}

fn for_board(
    args: &Args,
    source: &Source,
    board: &Board,
    reporter: &Reporter,
) -> anyhow::Result<()> {
    let target = board.chip();
    let (path, format) = args.destination(target)?;
    options::spare_sources(&path, source)?;
    if args.code.runtime.file.as_ref().is_some_and(|file| options::is_same_file(file, &path)) {
        return Err(Failure::Usage(format!("the output {} is the runtime", path.display())).into());
    }
    if args.program.target.file().is_some_and(|file| options::is_same_file(file, &path)) {
        return Err(Failure::Usage(format!("the output {} is the board", path.display())).into());
    }
    let mut options = args.code.options(target)?;
    if format == Format::Obj {
        options.origin = args.origin.or_else(|| output::object::usual_origin(options.target));
    }
    let build = options::compile(source, board, &options, reporter)?;
    if format == Format::Obj && board.changes_runtime() {
        let warning = Diagnostic::warning(format!(
            "an object file cannot hold the boot loader, crystal or snapshot banks of {}",
            board.name()
        ));
        reporter.diagnostics(source, &[warning.with_help("set them in the runtime that you link")]);
    }
    output::write_atomically(&path, &format.encode(&build.firmware)?)
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(summarise(&build, board, &path.display().to_string(), reporter)?)
}

fn for_host(args: &Args, source: &Source, reporter: &Reporter) -> anyhow::Result<()> {
    let name = PathBuf::from(args.program.file.file_name().unwrap_or_default());
    let extension = args.emit.map_or(std::env::consts::EXE_EXTENSION, Format::extension);
    let path = args.output.clone().unwrap_or(name.with_extension(extension));
    let format = args.format_of(&path)?;
    if args.origin.is_some() {
        return Err(Failure::Usage("--origin is for boards".into()).into());
    }
    if !matches!(format, None | Some(Format::Elf | Format::Obj)) {
        let problem =
            format!("{} names firmware, but the host takes an executable", path.display());
        return Err(Failure::Usage(problem).into());
    }
    options::spare_sources(&path, source)?;
    let image = args.code.compile_for_host(source, reporter)?;
    let written = match format == Some(Format::Obj) {
        true => output::write_atomically(&path, &image.object()?),
        false => image.write_executable(&path),
    };
    written.with_context(|| format!("cannot write {}", path.display()))?;
    let output = path.display().to_string();
    let json = json!({ "type": "executable", "output": output, "target": host::NAME });
    Ok(reporter.result(&[format!("Wrote {output} for this computer")], &json)?)
}

impl Args {
    fn format_of(&self, path: &Path) -> Result<Option<Format>, Failure> {
        match (self.emit, Format::of_path(path)) {
            (Some(asked), Some(named)) if asked != named => {
                Err(Failure::Usage(format!("{} names another format than --emit", path.display())))
            }
            (asked, named) => Ok(asked.or(named)),
        }
    }

    fn destination(&self, target: &Target) -> Result<(PathBuf, Format), Failure> {
        let path = self.output.clone().unwrap_or_else(|| {
            let name = Path::new(self.program.file.file_name().unwrap_or_default());
            name.with_extension(self.emit.unwrap_or(Format::usual_for(target)).extension())
        });
        let problem = match self.format_of(&path)? {
            None => format!("the name {} must end in .uf2, .elf, .hex, .bin or .o", path.display()),
            Some(Format::Uf2) if target.uf2_family.is_none() => {
                EncodeError::NoUf2(target.name).to_string()
            }
            Some(Format::Obj) if target.layout.width != Width::Bits32 => {
                EncodeError::NoObject(target.name).to_string()
            }
            Some(format) if self.origin.is_none() || format == Format::Obj => {
                return Ok((path, format));
            }
            Some(_) => "--origin is for --emit obj".to_owned(),
        };
        Err(Failure::Usage(problem))
    }
}

/// Says where firmware went, and how much of the chip it takes.
pub fn summarise(
    build: &Build,
    board: &Board,
    destination: &str,
    reporter: &Reporter,
) -> io::Result<()> {
    let Build { firmware, native, .. } = build;
    let (program_bytes, code_bytes) =
        (firmware.program.bytes.len(), native.code.end.since(native.code.start));
    let line = |memory, Usage { used, capacity }| {
        let percent = 100.0 * used as f64 / capacity as f64;
        format!("  {memory:5} {used:>7} of {capacity:>7} bytes ({percent:.1}%)")
    };
    let usage = |Usage { used, capacity }| json!({ "used": used, "capacity": capacity });
    let lines = [
        format!("Wrote {destination} for {}", board.name()),
        format!(
            "{}: the program takes {program_bytes}, its native code {code_bytes}",
            line("flash", firmware.flash)
        ),
        format!("{}: the rest is heap", line("RAM", firmware.ram)),
    ];
    let json = json!({
        "type": "firmware",
        "output": destination,
        "flash": usage(firmware.flash),
        "ram": usage(firmware.ram),
        "program_bytes": program_bytes,
        "native_code_bytes": code_bytes,
    });
    reporter.result(&lines, &with_target(json, board))
}

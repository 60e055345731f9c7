//! `frothc build`

use super::Failure;
use super::options::{self, CodeArgs, Machine, MachineArgs};
use super::report::Reporter;
use crate::Build;
use crate::firmware::Usage;
use crate::output::{self, Format};
use crate::source::Source;
use anyhow::Context;
use frothc_targets::Target;
use serde_json::json;
use std::io;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    program: MachineArgs,
    /// The file to write: .uf2, .elf, .hex or .bin; for the host, an executable or a .o [default: the source's name, in this folder]
    #[arg(short, long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    output: Option<PathBuf>,
    #[command(flatten)]
    code: CodeArgs,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let source = args.program.load()?;
    match args.program.target {
        Machine::Host => for_host(args, &source, reporter),
        Machine::Board(target) => for_board(args, &source, target, reporter),
    }
}

fn for_board(
    args: &Args,
    source: &Source,
    target: &'static Target,
    reporter: &Reporter,
) -> anyhow::Result<()> {
    let (path, format) = args.destination(target)?;
    options::spare_sources(&path, source)?;
    let build = args.code.compile(source, target, reporter)?;
    output::write_atomically(&path, &format.encode(&build.firmware)?)
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(summarise(&build, &path.display().to_string(), reporter)?)
}

fn for_host(args: &Args, source: &Source, reporter: &Reporter) -> anyhow::Result<()> {
    let name = PathBuf::from(args.program.file.file_name().unwrap_or_default());
    let path = args.output.clone().unwrap_or(name.with_extension(std::env::consts::EXE_EXTENSION));
    if Format::of_path(&path).is_some_and(|format| format != Format::Elf) {
        let problem =
            format!("{} names firmware, but the host takes an executable", path.display());
        return Err(Failure::Usage(problem).into());
    }
    options::spare_sources(&path, source)?;
    let image = args.code.compile_for_host(source, reporter)?;
    let written = match path.extension().is_some_and(|extension| extension == "o") {
        true => output::write_atomically(&path, &image.object()?),
        false => image.write_executable(&path),
    };
    written.with_context(|| format!("cannot write {}", path.display()))?;
    let output = path.display().to_string();
    let json = json!({ "type": "executable", "output": output, "target": Machine::Host.name() });
    Ok(reporter.result(&[format!("Wrote {output} for this computer")], &json)?)
}

impl Args {
    fn destination(&self, target: &Target) -> Result<(PathBuf, Format), Failure> {
        let Some(path) = &self.output else {
            let format = Format::usual_for(target);
            let name = PathBuf::from(self.program.file.file_name().unwrap_or_default());
            return Ok((name.with_extension(format.extension()), format));
        };
        match Format::of_path(path) {
            Some(Format::Uf2) if target.uf2_family.is_none() => {
                Err(Failure::Usage(output::EncodeError::NoUf2(target.name).to_string()))
            }
            Some(format) => Ok((path.clone(), format)),
            None => Err(Failure::Usage(format!(
                "the name {} must end in .uf2, .elf, .hex or .bin",
                path.display()
            ))),
        }
    }
}

/// Says where firmware went, and how much of the chip it takes.
pub fn summarise(build: &Build, destination: &str, reporter: &Reporter) -> io::Result<()> {
    let Build { firmware, native, .. } = build;
    let (program_bytes, code_bytes) =
        (firmware.program.bytes.len(), native.code.end.since(native.code.start));
    let line = |memory, Usage { used, capacity }| {
        let percent = 100.0 * used as f64 / capacity as f64;
        format!("  {memory:5} {used:>7} of {capacity:>7} bytes ({percent:.1}%)")
    };
    let usage = |Usage { used, capacity }| json!({ "used": used, "capacity": capacity });
    let lines = [
        format!("Wrote {destination} for {}", firmware.target.name),
        format!(
            "{}: the program takes {program_bytes}, its native code {code_bytes}",
            line("flash", firmware.flash)
        ),
        format!("{}: the rest is heap", line("RAM", firmware.ram)),
    ];
    let json = json!({
        "type": "firmware",
        "output": destination,
        "target": firmware.target.name,
        "flash": usage(firmware.flash),
        "ram": usage(firmware.ram),
        "program_bytes": program_bytes,
        "native_code_bytes": code_bytes,
    });
    reporter.result(&lines, &json)
}

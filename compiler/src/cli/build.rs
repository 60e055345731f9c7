//! `frothc build`

use super::Failure;
use super::options::{CodeArgs, ProgramArgs};
use super::report::Reporter;
use crate::Build;
use crate::firmware::Usage;
use crate::output::{self, Format};
use anyhow::Context;
use serde_json::json;
use std::io;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
    /// The file to write: .uf2, .elf, .hex or .bin [default: the source's name, in this folder]
    #[arg(short, long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    output: Option<PathBuf>,
    #[command(flatten)]
    code: CodeArgs,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let source = args.program.load()?;
    let (path, format) = args.destination()?;
    let is_output = |input: &PathBuf| {
        input.canonicalize().is_ok_and(|input| path.canonicalize().is_ok_and(|path| path == input))
    };
    if source.paths().iter().any(is_output) {
        return Err(
            Failure::Usage(format!("the output {} is a source file", path.display())).into()
        );
    }
    let build = args.code.compile(&source, args.program.target, reporter)?;
    output::write_atomically(&path, &format.encode(&build.firmware)?)
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(summarise(&build, &path.display().to_string(), reporter)?)
}

impl Args {
    fn destination(&self) -> Result<(PathBuf, Format), Failure> {
        let target = self.program.target;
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

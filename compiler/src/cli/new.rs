//! `frothc new`

use super::Failure;
use super::machine::{TargetArg, TargetParser};
use super::report::Reporter;
use anyhow::Context;
use frothc_targets::Board;
use frothc_targets::board::LED_BUILTIN;
use serde_json::json;
use std::fs;
use std::path::PathBuf;

const MAIN: &str = include_str!("../../template/main.froth");
/// For a chip that has no console.
const SILENT_MAIN: &str = include_str!("../../template/silent.froth");
const LED: &str = include_str!("../../template/led.froth");
const IGNORED: &str = "*.uf2\n*.elf\n*.hex\n*.bin\n";
/// Every chip has it, and no bundled board has a use for it.
const SPARE_PIN: u8 = 2;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to make
    #[arg(value_hint = clap::ValueHint::DirPath)]
    name: PathBuf,
    /// The chip, board or board's .toml file that the project is for [default: rp2040]
    #[arg(short, long, value_parser = TargetParser::boards())]
    target: Option<TargetArg>,
}

pub fn run(Args { name: folder, target }: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let name = folder.display().to_string();
    if folder.exists() && !fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_none()) {
        return Err(Failure::Usage(format!("{name} exists, and is not an empty folder")).into());
    }
    let board = target.as_ref().map(|target| target.board(reporter)).transpose()?;
    let has_prompt = board.as_ref().is_none_or(|board| board.chip().can_have_prompt());
    let mut files = vec![
        ("main.froth", if has_prompt { MAIN } else { SILENT_MAIN }.to_owned()),
        ("led.froth", board.as_ref().map_or(LED.to_owned(), led_file)),
        (".gitignore", IGNORED.to_owned()),
    ];
    let mut lines = vec![format!("Made {name}. In that folder:")];
    match (target, &board) {
        (Some(TargetArg::File(_)), Some(board)) => {
            files.push(("board.toml", board.to_toml()));
            lines.extend(advice("board.toml", has_prompt));
        }
        (_, Some(board)) => lines.extend(advice(board.name(), has_prompt)),
        (_, None) => lines.extend([
            "  frothc run main.froth --target rp2040    tries it in the emulator".to_owned(),
            "  frothc flash main.froth                  writes it to a Pico".to_owned(),
            "  frothc send main.froth --watch           patches the Pico as you edit".to_owned(),
        ]),
    }
    fs::create_dir_all(folder)
        .and_then(|()| files.iter().try_for_each(|(file, text)| fs::write(folder.join(file), text)))
        .with_context(|| format!("cannot make {name}"))?;
    Ok(reporter.result(&lines, &json!({ "type": "project", "folder": name }))?)
}

fn led_file(board: &Board) -> String {
    match LED.split_once("\n\n") {
        Some((_, code)) if board.led().pin().is_none() => format!(
            "\\ No pin reaches an LED on this board. Wire one, with a resistor, to this pin.\n\n\
             '{LED_BUILTIN} {SPARE_PIN} def\n{code}"
        ),
        _ => LED.to_owned(),
    }
}

fn advice(target: &str, has_prompt: bool) -> Vec<String> {
    let mut lines = vec![
        format!("  frothc run main.froth --target {target}      tries it in the emulator"),
        format!("  frothc flash main.froth --target {target}    writes it to the board"),
    ];
    let gap = " ".repeat(" main.froth --target ".len() + target.len());
    lines.extend(has_prompt.then(|| format!("  frothc repl{gap}     gives its prompt")));
    lines
}

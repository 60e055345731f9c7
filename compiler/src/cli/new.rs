//! `frothc new`

use super::Failure;
use super::report::Reporter;
use anyhow::Context;
use serde_json::json;
use std::fs;
use std::path::PathBuf;

const FILES: [(&str, &str); 3] = [
    ("main.froth", include_str!("../../template/main.froth")),
    ("led.froth", include_str!("../../template/led.froth")),
    (".gitignore", "*.uf2\n*.elf\n*.hex\n*.bin\n"),
];

#[derive(clap::Args)]
pub struct Args {
    /// The folder to make
    #[arg(value_hint = clap::ValueHint::DirPath)]
    name: PathBuf,
}

pub fn run(Args { name: folder }: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let name = folder.display().to_string();
    if folder.exists() && !fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_none()) {
        return Err(Failure::Usage(format!("{name} exists, and is not an empty folder")).into());
    }
    fs::create_dir_all(folder)
        .and_then(|()| FILES.iter().try_for_each(|(file, text)| fs::write(folder.join(file), text)))
        .with_context(|| format!("cannot make {name}"))?;
    let lines = [
        format!("Made {name}. In that folder:"),
        "  frothc run main.froth --target rp2040    tries it in the emulator".to_owned(),
        "  frothc flash main.froth                  writes it to a Pico".to_owned(),
        "  frothc send main.froth --watch           patches the Pico as you edit".to_owned(),
    ];
    Ok(reporter.result(&lines, &json!({ "type": "project", "folder": name }))?)
}

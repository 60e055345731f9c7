//! Holds the public Rust items to those of the last release, with cargo-semver-checks.
//!
//! That tool sees no further than one crate, and takes an item that is hidden from the docs for one
//! that is gone. So it is shown a copy of the tree in which nothing is hidden, and `frothc` has
//! its layers as modules. The re-exports that it checks are the real ones.

use crate::{LAYERS, LIBRARIES, cargo, output, root, run};
use anyhow::{Context, Result, ensure};
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

const RELEASE: &str = "f2ac3c2";
/// Each new primitive or operation is a new variant, so growth is listed and does not fail.
const GROWTH: &str = "
[workspace.metadata.cargo-semver-checks.lints]
enum_variant_added = 'warn'
constructible_struct_adds_field = 'warn'
";
const OBEY: &str = "\n[package.metadata.cargo-semver-checks.lints]\nworkspace = true\n";

pub fn check() -> Result<()> {
    ensure!(
        output("cargo", &["semver-checks", "--version"]).is_some(),
        "this needs `cargo install --locked cargo-semver-checks`"
    );
    let folder = root().join("target/released");
    let copy = folder.join("tree");
    copy_the_tree(&copy)?;
    merge_layers(&copy.join("compiler"))?;
    for (manifest, addition) in
        [("Cargo.toml", GROWTH), ("runtime/Cargo.toml", OBEY), ("compiler/Cargo.toml", OBEY)]
    {
        let manifest = copy.join(manifest);
        fs::write(&manifest, fs::read_to_string(&manifest)? + addition)?;
    }
    let baseline = folder.join(RELEASE);
    if !baseline.exists() {
        let archive = baseline.with_extension("tar");
        let prefix = format!("--prefix={RELEASE}/");
        run(Command::new("git").args(["archive", &prefix, "-o"]).arg(&archive).arg(RELEASE))?;
        run(Command::new("tar").current_dir(&folder).arg("-xf").arg(archive))?;
    }
    run(cargo()
        .current_dir(&copy)
        .env("CARGO_TARGET_DIR", folder.join("build"))
        .args(["semver-checks", "--release-type=minor", "--default-features", "--baseline-root"])
        .arg(baseline)
        .args(LIBRARIES.into_iter().chain(["frothc"]).flat_map(|name| ["--package", name])))
}

fn copy_the_tree(copy: &Path) -> Result<()> {
    if copy.exists() {
        fs::remove_dir_all(copy)?;
    }
    let files = output("git", &["ls-files", "--cached", "--others", "--exclude-standard"]);
    for file in files.context("git cannot list the files")?.lines().map(Path::new) {
        let to = copy.join(file);
        fs::create_dir_all(to.parent().unwrap_or(copy))?;
        if file.extension().is_some_and(|it| it == "rs") {
            let text = fs::read_to_string(file)?.replace("#[doc(hidden)]", "");
            fs::write(to, as_one_crate(file, text))?;
        } else {
            fs::copy(file, to)?;
        }
    }
    Ok(())
}

/// Rewrites the paths in a source file of the compiler.
fn as_one_crate(file: &Path, mut text: String) -> String {
    let Ok(within) = file.strip_prefix("compiler") else { return text };
    if let Some(layer) = LAYERS.iter().find(|layer| within.starts_with(layer)) {
        text = text.replace("crate::", &format!("frothc_{layer}::"));
    }
    LAYERS.iter().fold(text, |text, layer| {
        text.replace(&format!("frothc_{layer}"), &format!("crate::frothc_{layer}"))
    })
}

/// Makes each layer a module of `frothc`, which takes over its dependencies.
fn merge_layers(compiler: &Path) -> Result<()> {
    let (manifest_path, lib_path) = (compiler.join("Cargo.toml"), compiler.join("src/lib.rs"));
    let (manifest, mut lib) = (fs::read_to_string(&manifest_path)?, fs::read_to_string(&lib_path)?);
    let (head, _) = manifest.split_once("[dependencies]").context("frothc has no dependencies")?;
    let mut dependencies = dependencies_in(&manifest);
    for layer in LAYERS {
        lib += &format!("#[path = \"../{layer}/src/lib.rs\"]\npub mod frothc_{layer};\n");
        let own = compiler.join(layer).join("Cargo.toml");
        dependencies.extend(dependencies_in(&fs::read_to_string(own)?));
    }
    dependencies.retain(|line| !LAYERS.iter().any(|it| line.starts_with(&format!("frothc-{it}."))));
    fs::write(lib_path, lib)?;
    let dependencies: String = dependencies.into_iter().collect();
    Ok(fs::write(manifest_path, format!("{head}[dependencies]\n{dependencies}"))?)
}

fn dependencies_in(manifest: &str) -> BTreeSet<String> {
    let lines = manifest.lines().skip_while(|&line| line != "[dependencies]").skip(1);
    lines.take_while(|line| !line.is_empty()).map(|line| format!("{line}\n")).collect()
}

//! Installs frothc in both ways that users can, and boots firmware that each copy built.
//!
//! Both are development builds. They share a folder, so that dependencies are compiled once.

use crate::{LAYERS, LIBRARIES, cargo, root, run};
use anyhow::Result;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Not the workspace's, whose crates cargo would take for those of the repository.
const BUILD_FOLDER: &str = "target/installed/build";
/// The quickest to build, and the same for both.
const PROFILE: [&str; 4] = [
    "profile.dev.debug=false",
    "profile.dev.package.rp2040-emu.opt-level=0",
    "profile.dev.package.rp2350-emu.opt-level=0",
    "profile.dev.package.picoem-common.opt-level=0",
];

pub fn check() -> Result<()> {
    // Cargo never looks for changes in a crate from git.
    run(cargo().args(["clean", "--quiet", "--target-dir", BUILD_FOLDER]).args(packages()))?;
    let url = format!("file://{}", commit_the_tree()?.display());
    install_and_boot("git", cargo().args(["install", "--git", &url, "frothc"]))?;

    let package = unpack_packages()?;
    let patches = libraries()
        .map(|name| format!("patch.crates-io.{name}.path='{}'", unpacked(&name).display()));
    let settings: Vec<_> = patches.flat_map(|line| ["--config".to_owned(), line]).collect();
    // The lock file expects the libraries to come from the registry. This mends only that.
    run(cargo()
        .current_dir(&package)
        .args(["metadata", "--format-version=1"])
        .args(&settings)
        .stdout(Stdio::null()))?;
    install_and_boot("package", cargo().args(["install", "--path"]).arg(package).args(settings))
}

fn libraries() -> impl Iterator<Item = String> {
    LIBRARIES.map(str::to_owned).into_iter().chain(LAYERS.map(|layer| format!("frothc-{layer}")))
}

fn names() -> impl Iterator<Item = String> {
    libraries().chain(["frothc".to_owned()])
}

fn packages() -> impl Iterator<Item = String> {
    names().map(|name| format!("--package={name}"))
}

/// Makes a repository of its own from the files as they are now, committed or not.
fn commit_the_tree() -> Result<PathBuf> {
    let repository = root().join("target/installed/frothc.git");
    if repository.exists() {
        fs::remove_dir_all(&repository)?;
    }
    run(Command::new("git").args(["init", "--quiet", "--bare"]).arg(&repository))?;
    let settings = ["-c", "user.name=xtask", "-c", "user.email=", "-c", "commit.gpgsign=false"];
    for step in [&["add", "--all"][..], &["commit", "--quiet", "--no-verify", "--message=Test"]] {
        let mut git = Command::new("git");
        git.env("GIT_DIR", &repository).env("GIT_WORK_TREE", root()).env_remove("GIT_INDEX_FILE");
        run(git.args(settings).args(step))?;
    }
    Ok(repository)
}

/// Cargo takes nothing in `target/package` for a member of the workspace.
fn unpacked(name: &str) -> PathBuf {
    root().join(format!("target/package/{name}-{}", env!("CARGO_PKG_VERSION")))
}

/// Returns the folder of frothc's own package.
fn unpack_packages() -> Result<PathBuf> {
    run(cargo()
        .args(["package", "--no-verify", "--allow-dirty", "--target-dir=target"])
        .args(packages()))?;
    for folder in names().map(|name| unpacked(&name)) {
        if folder.exists() {
            fs::remove_dir_all(&folder)?;
        }
        // Files keep the time of unpacking, or cargo would take an old build for a current one.
        run(Command::new("tar")
            .args(["-xmz", "-C", "target/package", "-f"])
            .arg(folder.with_added_extension("crate")))?;
    }
    Ok(unpacked("frothc"))
}

fn install_and_boot(way: &str, install: &mut Command) -> Result<()> {
    let prefix = root().join("target/installed").join(way);
    install.args(["--locked", "--force", "--debug", "--target-dir"]).arg(root().join(BUILD_FOLDER));
    install.args(PROFILE.into_iter().flat_map(|line| ["--config", line]));
    run(install.arg("--root").arg(&prefix))?;
    boot(&prefix.join("bin/frothc"))
}

fn boot(frothc: &Path) -> Result<()> {
    run(Command::new(root().join(".ci/smoke")).arg(frothc))?;
    let test = ["test", "--workspace", "--test", "suite", "a_new_project_boots"];
    run(cargo().args(test).env("INSTALLED_FROTHC", frothc))
}

//! The commands that need no board, run as a user runs them.

use frothc_targets::{RP2040, Target};
use frothc_tests::cli::{self, frothc};
use frothc_tests::{Pico, repository};
use serde_json::{Value, json};
use std::fs;
use std::process::Command;
use tempfile::TempDir;

struct Project(TempDir);

struct Outcome {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Project {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::Builder::new().prefix("café à deux ").tempdir().unwrap();
        for (name, text) in files {
            fs::write(folder.path().join(name), text).unwrap();
        }
        Self(folder)
    }

    /// The words of `arguments` are separated by spaces, and `_` is a space in one.
    fn frothc(&self, arguments: &str) -> Outcome {
        let arguments = arguments.split_whitespace().map(|word| word.replace('_', " "));
        let output = cli::feed(frothc().current_dir(&self.0).args(arguments), b"");
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { status: output.status.code().unwrap(), stdout, stderr }
    }

    fn succeed(&self, arguments: &str) -> String {
        let outcome = self.frothc(arguments);
        assert_eq!((outcome.status, &*outcome.stderr), (0, ""), "{arguments}");
        outcome.stdout
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn the_extension_chooses_the_format() {
    let project = Project::with(&[("a.froth", ": f 1 ;")]);
    let summary = project.succeed("build a.froth --target rp2040");
    assert!(["a.uf2", "flash", "RAM"].iter().all(|part| summary.contains(part)), "{summary}");
    assert!(project.read("a.uf2").starts_with(b"UF2\n"));
    for (name, start) in [
        ("b.elf", &b"\x7FELF"[..]),
        ("b.hex", b":0200000410"),
        ("b.bin", &project.read("a.uf2")[32..64]),
    ] {
        project.succeed(&format!("build a.froth -o {name}"));
        assert!(project.read(name).starts_with(start), "{name}");
    }
}

#[test]
fn the_status_tells_usage_from_errors_and_no_file_is_harmed() {
    let project = Project::with(&[
        ("ok.froth", "1"),
        ("bad.froth", "1 0 /"),
        ("old.uf2", "old"),
        ("a.bin", "2"),
    ]);
    for (arguments, status, message) in [
        ("build bad.froth -o old.uf2", 1, "bad.froth:1:5"),
        ("check bad.froth", 1, "ERR.DIVZERO"),
        ("run bad.froth", 1, "ERR.DIVZERO"),
        ("build ok.froth -o nowhere/x.uf2", 1, "cannot write nowhere/x.uf2"),
        ("bench ok.froth --run missing", 1, "ERR.UNDEF"),
        ("bench ok.froth --run 5000_ms --timeout 1", 1, "did not finish"),
        ("build gone.froth", 2, "cannot read gone.froth"),
        ("build ok.froth --target z80", 2, "rp2040"),
        ("build ok.froth -o ok.txt", 2, ".uf2, .elf, .hex, .bin or .o"),
        ("build a.bin -o ./a.bin", 2, "is a source file"),
        ("bench ok.froth --run [", 2, "not complete"),
        ("send ok.froth --port tcp://nowhere", 2, "tcp://HOST:PORT"),
        ("new .", 2, "not an empty folder"),
        ("", 2, "Usage"),
    ] {
        let outcome = project.frothc(arguments);
        assert!(
            outcome.status == status && outcome.stderr.contains(message),
            "{arguments}: {}",
            outcome.stderr
        );
    }
    assert_eq!([project.read("old.uf2"), project.read("a.bin")], [&b"old"[..], b"2"]);
    assert_eq!(fs::read_dir(&project.0).unwrap().count(), 4);
}

#[test]
fn every_way_of_saving_a_file_builds_the_same_firmware() {
    let project = Project::with(&[]);
    let text = "\\ café\n: f ( x -- y )  x \"é\" s.len + ;\n2 f .\n";
    let utf16 = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{FEFF}{}", text.trim_end().replace('\n', "\r\n")).into_bytes();
    let pasted = text.replace('\n', "\r").replace(" + ", "\u{A0}+\t").into_bytes();
    let builds = [text.into(), utf16, windows, pasted].map(|bytes: Vec<u8>| {
        let name = format!("é{}.froth", bytes.len());
        fs::write(project.0.path().join(&name), bytes).unwrap();
        project.succeed(&format!("build {name} -o out.elf"));
        project.read("out.elf")
    });
    assert!(builds.iter().all(|build| *build == builds[0]));
}

#[test]
fn a_diagnostic_points_into_the_imported_file() {
    let project = Project::with(&[
        ("a.froth", "1\n\"b.froth\" import\n: g swpa ;"),
        ("b.froth", "\n\n 1 \"x\" +"),
    ]);
    let outcome = project.frothc("check a.froth --message-format json");
    let places = json_lines(&outcome.stdout)
        .into_iter()
        .map(|d| json!([d["severity"], d["file"], d["labels"][0]["start"]]));
    let expected = json!([
        ["warning", "a.froth", { "line": 3, "column": 5 }],
        ["error", "b.froth", { "line": 3, "column": 8 }],
    ]);
    assert_eq!((outcome.status, places.collect::<Value>()), (1, expected));
}

#[test]
fn names_stay_text() {
    let name = "\x1b[2J\u{9b}\u{202e}%s\\".replace('[', "");
    let project = Project::with(&[("a.froth", &format!(": {name}x 1 + ; : f {name}y ;"))]);
    let (human, json) = (
        project.frothc("check a.froth").stderr,
        project.succeed("build a.froth -o a.elf --message-format json"),
    );
    assert!(
        human.contains("never defined") && !human.contains(['\x1b', '\u{9b}', '\u{202e}']),
        "{human}"
    );
    assert!(
        json.is_ascii() && json_lines(&json)[0]["message"].as_str().unwrap().contains(&name),
        "{json}"
    );
}

/// `cargo xtask installs` runs this on installed copies of frothc too.
#[test]
fn a_new_project_boots_with_no_other_tools() {
    let project = Project::with(&[]);
    for arguments in [&["new", "my lamp"][..], &["build", "my lamp/main.froth"]] {
        let mut command = std::env::var_os("INSTALLED_FROTHC").map_or_else(frothc, Command::new);
        let output = command
            .env_clear()
            .env("PATH", "")
            .current_dir(&project.0)
            .args(arguments)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    }
    let mut pico = Pico::flashed(&project.read("main.uf2"));
    assert!(pico.reboot().contains("Hello from Froth"));
    assert_eq!(
        pico.take_gpio().iter().filter(|event| event.pin == RP2040.led && event.high).count(),
        3
    );
}

#[test]
fn the_grammar_for_editors_names_only_real_words() {
    let grammar = fs::read(repository("editors/vscode/froth.tmLanguage.json")).unwrap();
    let grammar: Value = serde_json::from_slice(&grammar).unwrap();
    let known = frothc::lint::builtin_names();
    for rule in ["control", "binding", "shuffle"] {
        let pattern = grammar["repository"][rule]["match"].as_str().unwrap();
        let (words, _) = pattern.split_once("(?:").unwrap().1.split_once(')').unwrap();
        for word in words.replace('\\', "").split('|') {
            assert!(known.contains(word), "{word}");
        }
    }
}

#[test]
fn the_emulator_answers_a_pipe_as_the_host_does() {
    let source = "\"math\" import \"boot\" s.emit key .";
    let input = "A12 -18 gcd\r\n: f\n\t5 0 10 100 0 rescale ;\nf 0 9 clamp\r\"> x\" s.emit\n\nkey key\nAB 7\nnope\n300 ms";
    let expected = "boot65 \n[6]\nok\n[6 9]\n> x\n[6 9]\n[6 9]\n[6 9 65 66]\n[6 9 65 66 7]\n";
    let on_host = cli::run(source, &[], input);
    assert!(on_host.starts_with(expected), "{on_host}");
    assert_eq!(cli::run(source, &["--target", "rp2040"], input), on_host);
}

#[test]
fn a_pipe_can_interrupt_the_emulator() {
    let answers = cli::run("[ true ] [ 5 ms ] while", &["--target", "rp2040"], "\x031 2 +\n");
    assert!(answers.starts_with("error 11") && answers.ends_with("\n[3]\n"), "{answers}");
}

#[test]
fn targets_and_completions_name_every_target() {
    let project = Project::with(&[]);
    let lists =
        ["targets", "targets --message-format json", "completions bash", "completions fish"];
    for list in lists.map(|arguments| project.succeed(arguments)) {
        assert!(Target::all().all(|target| list.contains(target.name)), "{list}");
    }
}

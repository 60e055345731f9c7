//! Follows docs/tutorial.md on a Pico's USB port: flashes each program, and types each transcript.

use frothc_tests::pico::uf2;
use frothc_tests::usb::OnUsb;
use frothc_tests::{Pico, Port, Terminal, cli, repository};

const BOOT_LOADER: (u16, u16) = (0x2E8A, 0x0003);

/// Whether `line` is `pattern`, in which `…` stands for any text.
fn fits(line: &str, pattern: &str) -> bool {
    match pattern.split_once('…') {
        None => line == pattern,
        Some((start, rest)) => line.strip_prefix(start).is_some_and(|line| {
            (0..=line.len()).any(|at| line.get(at..).is_some_and(|tail| fits(tail, rest)))
        }),
    }
}

/// Has the Pico do what a transcript shows the user doing, and gives what a terminal would show.
fn replay(pico: &mut Pico, transcript: &str) -> String {
    let mut shown = String::new();
    let mut settle = |pico: &mut Pico, typed: &str| {
        pico.run_ms(400);
        shown += typed;
        shown += &pico.take();
    };
    settle(pico, "");
    for line in transcript.lines() {
        if let Some(typed) = line.strip_prefix("> ") {
            pico.send(format!("{typed}\r").as_bytes());
            settle(pico, "> ");
        } else if line == "^C" {
            pico.send(b"\x03");
            settle(pico, "^C\n");
        }
    }
    shown.replace("\r", "").replace("\n> > ", "\n> ")
}

#[test]
fn the_tutorial_goes_as_written() {
    let page = std::fs::read_to_string(repository("docs/tutorial.md")).unwrap();
    let (mut pico, mut program, mut transcripts) = (Pico::bare_on(Port::Usb), "", 0);
    for block in page.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("froth", source) => {
                pico.load_uf2(&uf2(source));
                pico.boot();
                program = source;
            }
            ("sh", commands) if commands.contains("flash blink.froth --safe-boot") => {
                assert_eq!(pico.ids(), BOOT_LOADER);
                pico.load_uf2(&cli::flashed_uf2(program, &["--safe-boot"]));
                pico.boot();
            }
            ("console", transcript) => {
                let shown = replay(&mut pico, transcript);
                let mut lines: Vec<_> = shown.lines().map(str::trim_end).collect();
                lines.retain(|&line| line != ">");
                // The first terminal connects after the banner.
                let lines = &lines[usize::from(transcripts == 0)..];
                let same = lines.len() == transcript.lines().count()
                    && lines.iter().zip(transcript.lines()).all(|(line, want)| fits(line, want));
                assert!(same, "expected\n{transcript}\nfound\n{shown}");
                transcripts += 1;
            }
            _ => {}
        }
    }
    assert!(transcripts > 5);
}

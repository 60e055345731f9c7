//! Types a file or a pipe at a device's prompt, and prints only the answers.

use super::repl::Promoter;
use super::report::Reporter;
use crate::device::{Dialogue, INTERRUPT, Status};
use std::io::{self, BufRead};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

const CTRL_C: u8 = 0x03;
/// How long a program runs before it gets input that it has not been seen to wait for.
const TYPE_AHEAD_DELAY: Duration = Duration::from_millis(200);

/// `reads_keys` says whether the firmware may take input without ever waiting for it.
pub fn converse(dialogue: &mut Dialogue, reads_keys: bool, reporter: &Reporter) -> io::Result<()> {
    converse_promoting(dialogue, reads_keys, None, reporter)
}

pub fn converse_promoting(
    dialogue: &mut Dialogue,
    mut reads_keys: bool,
    mut promoter: Option<Promoter>,
    reporter: &Reporter,
) -> io::Result<()> {
    let lines = lines_of_stdin();
    let mut next = None;
    loop {
        let status = dialogue.wait(TYPE_AHEAD_DELAY, &mut io::stdout())?;
        if let Some(promoter) = promoter.as_mut().filter(|_| status == Status::AtPrompt) {
            promoter.catch_up(&mut io::stdout())?;
        }
        next = next.or_else(|| {
            if status == Status::Running { lines.try_recv().ok() } else { lines.recv().ok() }
        });
        let interrupts = |line: &[u8]| line.contains(&CTRL_C) || line.contains(&INTERRUPT);
        match (
            next.take_if(|line| status != Status::Running || reads_keys || interrupts(line)),
            status,
        ) {
            (Some(mut line), _) => {
                // What follows an interrupt is meant for the prompt that it brings.
                if let Some(end) = line.iter().position(|&byte| interrupts(&[byte])) {
                    next =
                        Some(line.split_off(end + 1)).filter(|rest| !rest.trim_ascii().is_empty());
                }
                let text = String::from_utf8_lossy(&line);
                reads_keys |= mentions_key(&text);
                promoter.iter_mut().for_each(|promoter| promoter.overhear(&text));
                dialogue.send(&line)?;
            }
            (None, Status::Running) => {}
            (None, Status::Continuing) => {
                reporter.note("The input ended in the middle of an expression, which was not run");
                return Ok(());
            }
            (None, Status::AtPrompt | Status::AwaitsKey) => return Ok(()),
        }
    }
}

pub fn mentions_key(text: &str) -> bool {
    crate::lexer::lex(text).any(|lexeme| matches!(lexeme.text, "key" | "key?"))
}

/// Each line comes with its CR, LF or CRLF. A thread reads them, so that the device need not stop.
fn lines_of_stdin() -> Receiver<Vec<u8>> {
    let (sender, lines) = mpsc::sync_channel(1);
    std::thread::spawn(move || {
        for mut text in io::stdin().lock().split(b'\n').map_while(Result::ok) {
            let ending: &[u8] =
                if text.pop_if(|byte| *byte == b'\r').is_some() { b"\r" } else { b"\n" };
            text.extend(ending);
            for line in text.split_inclusive(|&byte| byte == b'\r') {
                sender.send(line.to_vec()).ok()?;
            }
        }
        Some(())
    });
    lines
}

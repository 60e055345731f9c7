//! `frothc repl`

mod promoter;

pub use promoter::Promoter;

use super::keyboard::{Key, Keyboard, RawOutput};
use super::live::{NativeArgs, Patching};
use super::options::PortArgs;
use super::piped;
use super::report::Reporter;
use crate::device::{Dialogue, INTERRUPT, Port, Shared, Status};
use crate::diagnostic::printable;
use crate::lint;
use crate::live::FirmwareError;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, ExternalPrinter};
use std::collections::{BTreeSet, VecDeque};
use std::io::{self, IsTerminal};
use std::time::Duration;

/// In the user's home folder.
const HISTORY_FILE: &str = ".frothc_history";
const HISTORY_LINES: usize = 1000;
/// How long a line runs before the keys go to the program, and no longer to the next line.
const TYPE_AHEAD: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    console: PortArgs,
    #[command(flatten)]
    firmware: NativeArgs,
}

type Editor = rustyline::Editor<Words, FileHistory>;

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let patching = args.firmware.open()?;
    let port = Port::or_find(args.console.port.as_ref())?;
    let device = Shared::new(Box::new(port.open()?));
    let mut promoter = match patching {
        Patching::NotAsked => None,
        Patching::Native(patcher) => Some(Promoter::new(patcher, &device)),
        Patching::SourceOnly(target) => {
            reporter.note(&format!("{}: sending source", FirmwareError::NoCodeInRam(target)));
            None
        }
    };
    let mut dialogue = Dialogue::new(device.handle());
    let status = dialogue.greet(&mut io::stdout())?;
    if !io::stdin().is_terminal() {
        if status != Status::AtPrompt {
            dialogue.interrupt()?;
            reporter.note("Interrupted the running program");
        }
        return Ok(piped::converse_promoting(&mut dialogue, false, promoter, reporter)?);
    }
    reporter.note(&format!(
        "Connected to {port}. Tab completes, Ctrl-C interrupts, and Ctrl-D leaves."
    ));
    if status == Status::Running {
        reporter.note("There is no prompt yet: a program may be running.");
    }

    let config = Config::builder().auto_add_history(true).completion_type(CompletionType::List);
    let mut editor = Editor::with_config(config.max_history_size(HISTORY_LINES)?.build())?;
    let history = std::env::home_dir().map(|home| home.join(HISTORY_FILE));
    // A history that is missing or cannot be written costs only convenience.
    _ = history.as_ref().map(|history| editor.load_history(history));
    let outcome = converse(&mut dialogue, &mut editor, &mut promoter);
    _ = history.as_ref().map(|history| editor.append_history(history));
    outcome
}

fn converse(
    dialogue: &mut Dialogue,
    editor: &mut Editor,
    promoter: &mut Option<Promoter>,
) -> anyhow::Result<()> {
    let mut pasted = VecDeque::new();
    while let Some(prompt) = watch_program(dialogue, promoter)? {
        let is_idle = pasted.is_empty() && dialogue.status() == Status::AtPrompt;
        if let Some(promoter) = promoter.as_mut().filter(|_| is_idle) {
            promoter.catch_up(&mut io::stdout())?;
        }
        if editor.helper().is_none() && dialogue.status() == Status::AtPrompt {
            editor.set_helper(Some(Words::of_device(dialogue)?));
            continue;
        }
        if pasted.is_empty() {
            match edit_line(dialogue, editor, prompt)? {
                Ok(text) => {
                    if let Some(Words(words)) = editor.helper_mut() {
                        words.extend(lint::given_names(&text).map(str::to_owned));
                    }
                    promoter.iter_mut().for_each(|promoter| promoter.overhear(&text));
                    pasted.extend(text.split('\n').map(|line| format!("{line}\r")));
                }
                Err(ReadlineError::Interrupted) => dialogue.interrupt()?,
                Err(ReadlineError::Eof) => break,
                Err(error) => return Err(error.into()),
            }
        }
        if let Some(line) = pasted.pop_front() {
            dialogue.send(line.as_bytes())?;
        }
    }
    Ok(())
}

/// Connects a running program to the keys and the screen. Returns the prompt that follows, unless
/// the user leaves first.
fn watch_program(
    dialogue: &mut Dialogue,
    promoter: &mut Option<Promoter>,
) -> io::Result<Option<&'static str>> {
    let keyboard = Keyboard::take()?;
    let mut status = dialogue.wait(TYPE_AHEAD, &mut RawOutput)?;
    while status.prompt().is_none() {
        match keyboard.read(Duration::ZERO)? {
            Some(Key::Quit) => return Ok(None),
            Some(Key::Bytes(bytes)) if bytes == b"\x03" => dialogue.send(&[INTERRUPT])?,
            Some(Key::Bytes(bytes)) => {
                dialogue.send(&bytes)?;
                if let Some(promoter) = promoter
                    && promoter.overhear_keys(&bytes)
                {
                    dialogue.wait(TYPE_AHEAD, &mut RawOutput)?;
                    promoter.catch_up(&mut RawOutput)?;
                }
            }
            None => {}
        }
        status = dialogue.listen(&mut RawOutput)?;
    }
    Ok(status.prompt())
}

/// Reads a line from the user, and meanwhile shows above it what event handlers print.
fn edit_line(
    dialogue: &mut Dialogue,
    editor: &mut Editor,
    prompt: &str,
) -> io::Result<rustyline::Result<String>> {
    let Ok(mut printer) = editor.create_external_printer() else {
        return Ok(editor.readline(prompt));
    };
    std::thread::scope(|scope| {
        let typing = scope.spawn(|| editor.readline(prompt));
        let mut output = Vec::new();
        while !typing.is_finished() {
            dialogue.listen(&mut output).inspect_err(|_| {
                _ = printer.print("The connection has ended. Press Enter.\n".to_owned());
            })?;
            if let Some(end) = output.iter().rposition(|&byte| byte == b'\n') {
                _ = printer
                    .print(String::from_utf8_lossy(output.drain(..=end).as_slice()).into_owned());
            }
        }
        Ok(typing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// The names that Tab completes.
struct Words(BTreeSet<String>);

impl Words {
    fn of_device(dialogue: &mut Dialogue) -> io::Result<Self> {
        let answer = dialogue.ask("words", Duration::from_secs(10))?.unwrap_or_default();
        let (names, _stack) = answer.rsplit_once('\n').unwrap_or_default();
        Ok(Self(names.split_whitespace().map(printable).collect()))
    }
}

impl Completer for Words {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &rustyline::Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let word = line[..cursor].rsplit([' ', '\t', '\n', '[', ']']).next().unwrap_or_default();
        let prefix = word.strip_prefix('\'').unwrap_or(word);
        let names = self.0.iter().filter(|name| name.starts_with(prefix));
        Ok((cursor - prefix.len(), names.cloned().collect()))
    }
}

impl rustyline::hint::Hinter for Words {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Words {}
impl rustyline::validate::Validator for Words {}
impl rustyline::Helper for Words {}

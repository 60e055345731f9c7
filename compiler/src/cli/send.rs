//! `frothc send`

mod changes;
mod listener;

use super::Failure;
use super::live::{self, NativeArgs, Patching};
use super::options::{self, PortArgs, ProgramArgs, parse_seconds};
use super::report::Reporter;
use crate::device::{Link, Port, Reply};
use crate::diagnostic::Diagnostic;
use crate::lexer;
use crate::live::{Error as LiveError, FirmwareError, Patcher, main_loop};
use crate::program::Program;
use crate::source::Source;
use changes::{Expression, Sent};
use frothc_targets::Target;
use listener::{Listener, News};
use serde_json::json;
use std::io::{self, Write};
use std::ops::Range;
use std::time::Duration;

/// How long a device may take to show whether it is in link mode, or at its prompt.
const REACTION: Duration = Duration::from_millis(400);
/// How often `--watch` reads the files.
const WATCH_INTERVAL: Duration = Duration::from_millis(25);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    console: PortArgs,
    #[command(flatten)]
    firmware: NativeArgs,
    /// Keep running, and send the definitions that change
    #[arg(short, long)]
    watch: bool,
    /// How long one expression may take
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = parse_seconds)]
    timeout: Duration,
}

pub fn run(args: &Args, reporter: &Reporter) -> anyhow::Result<()> {
    let board = args.program.target.board(reporter)?;
    let (target, patcher) = match args.firmware.open()? {
        Patching::NotAsked => (board.chip(), None),
        Patching::Native(mut patcher) => {
            patcher.holds_back_undefined = args.watch;
            (patcher.target(), Some(patcher))
        }
        Patching::SourceOnly(target) => {
            reporter.note(&format!("{}: sending source", FirmwareError::NoCodeInRam(target)));
            (target, None)
        }
    };
    let source = options::load(&args.program.file, target.name)?;
    if !args.watch {
        reporter.accept(&source, check_sendable(&source))?;
    }
    let link = Link::new(Box::new(Port::or_find(args.console.port.as_ref())?.open()?));
    let mut sender = Sender {
        args,
        reporter,
        target,
        patcher,
        link,
        sent: Sent::default(),
        left_running: false,
        news: News::default(),
        has_stopped: false,
        is_looping: false,
    };
    if args.watch {
        return sender.watch(source);
    }
    let outcome = sender.update(&source);
    if !sender.left_running {
        _ = sender.link.disconnect();
    }
    outcome
}

struct Sender<'a> {
    args: &'a Args,
    reporter: &'a Reporter,
    target: &'static Target,
    /// With none, changes go as source.
    patcher: Option<Box<Patcher>>,
    link: Link,
    sent: Sent,
    /// Whether the last frame has had no reply.
    left_running: bool,
    news: News,
    /// Whether an error has ended the program, and nothing has started it again.
    has_stopped: bool,
    /// Whether an endless main loop was found running. Only an error or a reset ends that.
    is_looping: bool,
}

impl Sender<'_> {
    fn watch(&mut self, mut source: Source) -> anyhow::Result<()> {
        loop {
            match self.update(&source) {
                Err(error) if !error.is::<Failure>() => return Err(error),
                _ => self.reporter.note("Watching for changes. Ctrl-C leaves."),
            }
            source = self.await_change(source)?;
        }
    }

    fn listen(&mut self, patience: Duration) -> io::Result<Option<Reply>> {
        let output = self.output();
        self.link.await_reply(patience, &mut Listener { news: &mut self.news, output })
    }

    /// A reset ends link mode, which `--watch` never leaves, and takes all that was not saved.
    fn notices_reset(&mut self) -> io::Result<bool> {
        (self.news.is_unlinked, self.news.may_have_reset) = (false, false);
        let mut heard = Listener { news: &mut self.news, output: Box::new(io::sink()) };
        let mut printed = Vec::new();
        self.link.evaluate("", REACTION, &mut printed)?;
        heard.write_all(&printed)?;
        if !self.news.is_unlinked {
            return self.output().write_all(&printed).map(|()| false);
        }
        self.reporter.note("The device has been reset: sending everything again");
        (self.sent, self.has_stopped, self.is_looping) = (Sent::default(), false, false);
        Ok(true)
    }

    /// Starts the main loop again, if it should be running and the device is at its prompt.
    fn revive(&mut self, source: &Source, program: &Program) -> io::Result<()> {
        let Some((text, is_endless)) = main_loop(source.text(), program) else { return Ok(()) };
        // Finding out takes a while, and holds up the program's output.
        if !std::mem::take(&mut self.has_stopped) && (!is_endless || self.is_looping) {
            return Ok(());
        }
        self.is_looping = is_endless;
        // Only an idle device prompts after link mode.
        let mut heard = Vec::new();
        self.link.disconnect()?;
        self.link.await_reply(REACTION, &mut heard)?;
        let is_idle = heard.ends_with(b"> ");
        let output = self.output();
        Listener { news: &mut self.news, output }
            .write_all(heard.strip_suffix(b"> ").unwrap_or(&heard))?;
        // What this very change has stopped would only fail again.
        if self.link.offer(self.args.timeout)? && is_idle && !self.news.has_failed {
            self.reporter.note("Starting the program again");
            let output =
                &mut Listener { news: &mut self.news, output: live::program_output(self.reporter) };
            let reply = self.link.evaluate(text, WATCH_INTERVAL, output)?;
            self.take_reply(reply);
        }
        Ok(())
    }

    fn take_reply(&mut self, reply: Option<Reply>) {
        self.left_running &= reply.is_none();
        let has_failed = std::mem::take(&mut self.news.has_failed);
        if let Some(Reply::Nak { code, detail }) = reply {
            self.reporter.note(&format!("The program ended with error {code} {detail}"));
            self.has_stopped = true;
        } else if has_failed && !std::mem::replace(&mut self.has_stopped, true) {
            self.reporter.note("The program has stopped. The next change starts it again");
        }
    }

    /// Shows the device's output until the program is different, or the device has lost it.
    fn await_change(&mut self, old: Source) -> io::Result<Source> {
        let mut last_seen: Option<Source> = None;
        loop {
            let reply = self.listen(WATCH_INTERVAL)?;
            self.take_reply(reply);
            if self.news.may_have_reset && self.notices_reset()? {
                return Ok(old);
            }
            // While an editor saves, a file may be missing or half written. So it must hold still.
            let same = |a: &Source, b: &Source| a.text() == b.text() && a.flaws() == b.flaws();
            let new = options::load(&self.args.program.file, self.target.name).ok();
            match (new.filter(|new| !same(new, &old)), last_seen) {
                (Some(new), Some(seen)) if same(&new, &seen) => {
                    return self.notices_reset().map(|_| new);
                }
                (new, _) => last_seen = new,
            }
        }
    }

    fn update(&mut self, source: &Source) -> anyhow::Result<()> {
        self.reporter.accept(source, check_sendable(source))?;
        let (reporter, output) = (self.reporter, self.output());
        let Some(patcher) = &mut self.patcher else { return self.send_source(source) };
        let (program, warnings) = reporter
            .accept(source, crate::evaluate_for(patcher.board(), source, &patcher.options()))?;
        reporter.diagnostics(source, &warnings);
        let output = &mut Listener { news: &mut self.news, output };
        match live::linked(&mut self.link, output, |remote| patcher.send(remote, source, &program))
        {
            Ok(outcome) => {
                live::report(&outcome, source, reporter)?;
                // A warning about a new main loop says that it was not started.
                if self.args.watch && (outcome.diagnostics.is_empty() || self.has_stopped) {
                    self.revive(source, &program)?;
                }
                Ok(())
            }
            Err(LiveError::Io(error)) => Err(error.into()),
            Err(error @ (LiveError::WrongFirmware { .. } | LiveError::Unsupported)) => {
                Err(error.into())
            }
            // The next change may go through.
            Err(error) => {
                reporter.failure(&error.into());
                Err(Failure::Reported.into())
            }
        }
    }

    /// Sends what the device lacks of `source`, up to the first expression that fails.
    fn send_source(&mut self, source: &Source) -> anyhow::Result<()> {
        let program = Expression::all_in(source.text());
        let changes = self.sent.changes(&program);
        // Definitions can go in while a program runs. Anything else may need the stack, or never end.
        let only_defines = changes.iter().all(|change| !change.names.is_empty());
        let connect = if only_defines { Link::connect } else { Link::connect_at_prompt };
        if connect(&mut self.link)? {
            self.reporter.note("Interrupted the running program");
        }

        let mut stack = None;
        for (index, change) in changes.iter().enumerate() {
            let text = &source.text()[change.span.clone()];
            let reply = self.link.evaluate(text, self.args.timeout, &mut self.output())?;
            self.left_running = reply.is_none();
            let diagnostic = match reply {
                Some(Reply::Ack { stack: now }) => {
                    stack = Some(now);
                    continue;
                }
                Some(Reply::Nak { code, detail }) => refused(source, change, &code, &detail),
                None => self.unanswered(
                    change,
                    program.last().is_some_and(|last| last.span == change.span),
                ),
            };
            // A main loop counts as unsent too, so the next change starts it again.
            self.sent.update(&program, &changes[index..]);
            self.reporter.diagnostics(source, std::slice::from_ref(&diagnostic));
            if diagnostic.is_error() {
                return Err(Failure::Reported.into());
            }
            return Ok(self.summarise(&changes, None)?);
        }
        self.sent.update(&program, &[]);
        Ok(self.summarise(&changes, stack.as_deref())?)
    }

    fn unanswered(&self, expression: &Expression, is_last: bool) -> Diagnostic {
        let timeout = self.args.timeout;
        let diagnostic = if is_last && expression.names.is_empty() {
            Diagnostic::warning(format!(
                "the last expression has not ended after {timeout:?}, and is left running"
            ))
        } else {
            Diagnostic::error(format!("the device gave no answer in {timeout:?}"))
                .with_help("what follows was not sent. If this takes longer, raise --timeout")
        };
        diagnostic.with_label(expression.span.clone(), "this was sent")
    }

    fn summarise(&self, changes: &[&Expression], stack: Option<&str>) -> io::Result<()> {
        const MOST_NAMED: usize = 8;
        let names: Vec<_> =
            changes.iter().flat_map(|change| &change.names).map(String::as_str).collect();
        let mut line = format!(
            "Sent {} expression{}",
            changes.len(),
            if changes.len() == 1 { "" } else { "s" }
        );
        if (1..=MOST_NAMED).contains(&names.len()) {
            line += &format!(", defining {}", names.join(" "));
        }
        if let Some(stack) = stack.filter(|&stack| stack != "[]") {
            line += &format!(". The stack is {stack}");
        }
        let json = json!({ "type": "sent", "expressions": changes.len(), "defined": names, "stack": stack });
        self.reporter.result(&[line], &json)
    }

    fn output(&self) -> Box<dyn Write> {
        live::program_output(self.reporter)
    }
}

fn check_sendable(source: &Source) -> Result<(), Vec<Diagnostic>> {
    let mut errors = source.flaws().to_vec();
    if let Some(at) = source.text().bytes().position(Link::is_reserved) {
        let error = Diagnostic::error("this control character cannot be sent to a console");
        errors.push(error.with_label(at..at + 1, "the device would obey it"));
    }
    if errors.is_empty() { Ok(()) } else { Err(errors) }
}

fn refused(source: &Source, expression: &Expression, code: &str, detail: &str) -> Diagnostic {
    let place = culprit(source, &expression.span, detail).unwrap_or(expression.span.clone());
    let error = Diagnostic::error(format!("the device answered: error {code} {detail}"))
        .with_label(place.clone(), "it stopped here");
    // The lints cannot know the device's own words, so only their advice for this place is used.
    let mut lints = crate::lint::lint(source);
    lints.retain(|lint| lint.span().is_some_and(|span| span.start == place.start));
    crate::lint::merge(vec![error], lints).remove(0)
}

/// A detail ends with the word that failed, and perhaps with `in` and the word that called it.
/// This finds one of the two that the expression has exactly once.
fn culprit(source: &Source, span: &Range<usize>, detail: &str) -> Option<Range<usize>> {
    let (cause, caller) = detail.rsplit_once(" in ").unwrap_or((detail, ""));
    [cause, caller].into_iter().find_map(|phrase| {
        let name = phrase.rsplit(' ').next()?;
        let mut found = lexer::lex(&source.text()[span.clone()]).filter(|word| word.text == name);
        let only = found.next().filter(|_| found.next().is_none())?;
        Some(span.start + only.span.start..span.start + only.span.end)
    })
}

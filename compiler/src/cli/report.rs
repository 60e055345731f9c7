//! Shows diagnostics and results, to a person or as JSON.

use super::Failure;
use crate::diagnostic::{Diagnostic, Style, printable};
use crate::source::Source;
use serde_json::{Value, json};
use std::io::{self, IsTerminal, Write};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum MessageFormat {
    Human,
    /// One object a line, on standard output
    Json,
}

pub struct Reporter {
    format: MessageFormat,
    style: Style,
}

impl Reporter {
    pub fn new(format: MessageFormat) -> Self {
        let unwanted = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let coloured = io::stderr().is_terminal() && !unwanted;
        Self { format, style: if coloured { Style::Coloured } else { Style::Plain } }
    }

    pub fn is_json(&self) -> bool {
        self.format == MessageFormat::Json
    }

    pub fn diagnostics(&self, source: &Source, diagnostics: &[Diagnostic]) {
        for diagnostic in diagnostics {
            // There is nowhere to report that reporting failed.
            _ = match self.format {
                MessageFormat::Human => {
                    write!(io::stderr(), "{}", diagnostic.render(source, self.style))
                }
                MessageFormat::Json => write_json(&diagnostic.to_json(source)),
            };
        }
    }

    /// The product of a step of the compiler, or else its diagnostics shown.
    pub fn accept<T>(
        &self,
        source: &Source,
        outcome: Result<T, Vec<Diagnostic>>,
    ) -> anyhow::Result<T> {
        outcome.map_err(|diagnostics| {
            self.diagnostics(source, &diagnostics);
            Failure::Reported.into()
        })
    }

    pub fn failure(&self, error: &anyhow::Error) {
        if !matches!(error.downcast_ref(), Some(Failure::Reported)) {
            self.diagnostics(&Source::new("", ""), &[Diagnostic::error(format!("{error:#}"))]);
        }
    }

    /// What a command was run for.
    pub fn result(&self, lines: &[String], json: &Value) -> io::Result<()> {
        match self.format {
            MessageFormat::Human => {
                lines.iter().try_for_each(|line| writeln!(io::stdout(), "{}", printable(line)))
            }
            MessageFormat::Json => write_json(json),
        }
    }

    /// What a command is doing.
    pub fn note(&self, message: &str) {
        _ = match self.format {
            MessageFormat::Human => writeln!(io::stderr(), "{}", printable(message)),
            MessageFormat::Json => write_json(&json!({ "type": "note", "message": message })),
        };
    }
}

/// JSON lets some characters that a terminal obeys stand unescaped, so all but ASCII is escaped.
fn write_json(value: &Value) -> io::Result<()> {
    let escaped = value
        .to_string()
        .encode_utf16()
        .map(|unit| match u8::try_from(unit) {
            Ok(byte @ ..0x7F) => char::from(byte).to_string(),
            _ => format!("\\u{unit:04x}"),
        })
        .collect::<String>();
    writeln!(io::stdout(), "{escaped}")
}

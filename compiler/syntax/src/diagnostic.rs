//! Errors and warnings about a source file, and how they are shown.

use crate::source::Source;
use ariadne::{Color, Config, Report, ReportKind};
use serde_json::json;
use std::fmt;
use std::ops::Range;

/// A line with more bytes than this is not quoted.
const LONGEST_QUOTED_LINE: usize = 500;

/// Whether a [`Diagnostic`] stops the build.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Warning,
    Error,
}

/// An error or a warning about a [`Source`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    /// The first is the place at fault. There may be none.
    pub labels: Vec<Label>,
    pub help: Option<String>,
}

/// A place that a [`Diagnostic`] points at.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    /// Bytes of [`Source::text`].
    pub span: Range<usize>,
    pub message: String,
}

/// How a [`Diagnostic`] is rendered for a terminal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Plain,
    Coloured,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Self {
        Self { severity: Severity::Error, message: message.into(), labels: Vec::new(), help: None }
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(message) }
    }

    #[must_use]
    pub fn with_label(mut self, span: Range<usize>, message: impl Into<String>) -> Self {
        self.labels.push(Label { span, message: message.into() });
        self
    }

    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// The place at fault.
    pub fn span(&self) -> Option<Range<usize>> {
        self.labels.first().map(|label| label.span.clone())
    }

    /// The message and the lines it is about, ending in a newline.
    pub fn render(&self, source: &Source, style: Style) -> String {
        self.render_quoting(source, style).unwrap_or_else(|| self.render_briefly(source))
    }

    fn render_quoting(&self, source: &Source, style: Style) -> Option<String> {
        let spans: Vec<_> = self.labels.iter().map(|label| source.origin(&label.span)).collect();
        let is_long = |file: &Source, at| file.line_at(at).len() > LONGEST_QUOTED_LINE;
        if spans.iter().any(|(file, span)| is_long(file, span.start) || is_long(file, span.end)) {
            return None;
        }
        // `printable` keeps the number of characters but not of bytes, so count in characters.
        let place = |(file, span): &(&Source, Range<usize>)| {
            let start = file.text()[..span.start].chars().count();
            (printable(file.name()), start..start + file.text()[span.clone()].chars().count())
        };
        let (kind, colour) = match self.severity {
            Severity::Error => (ReportKind::Error, Color::Red),
            Severity::Warning => (ReportKind::Warning, Color::Yellow),
        };
        let mut report = Report::build(kind, place(spans.first()?))
            .with_config(Config::default().with_color(style == Style::Coloured))
            .with_message(printable(&self.message));
        report.with_helps(self.help.iter().flat_map(|help| help.lines()).map(printable));
        for (index, (label, span)) in self.labels.iter().zip(&spans).enumerate() {
            // ariadne underlines only labels that have a message.
            let message = if label.message.is_empty() { "here" } else { &label.message };
            let label = ariadne::Label::new(place(span)).with_message(printable(message));
            report.add_label(label.with_color(if index == 0 { colour } else { Color::Blue }));
        }

        let quoted = ariadne::sources(spans.iter().map(|(file, _)| {
            let lines = file.text().split('\n').map(|line| printable(line) + "\n");
            (printable(file.name()), lines.collect::<String>())
        }));
        let mut output = Vec::new();
        report.finish().write(quoted, &mut output).ok()?;
        String::from_utf8(output).ok()
    }

    fn render_briefly(&self, source: &Source) -> String {
        let heading = if self.is_error() { "Error" } else { "Warning" };
        let mut lines = vec![format!("{heading}: {}", self.message)];
        lines.extend(self.labels.iter().map(|label| {
            let (file, span) = source.origin(&label.span);
            format!("  {}:{}: {}", file.name(), file.position(span.start), label.message)
        }));
        let help = self.help.iter().flat_map(|help| help.lines());
        lines.extend(help.map(|line| format!("  Help: {line}")));
        lines.iter().map(|line| printable(line) + "\n").collect()
    }

    pub fn to_json(&self, source: &Source) -> serde_json::Value {
        let labels = self.labels.iter().map(|Label { span, message }| {
            let (file, span) = source.origin(span);
            let [start, end] = [span.start, span.end].map(|at| {
                let position = file.position(at);
                json!({ "line": position.line, "column": position.column })
            });
            json!({ "file": file.name(), "start": start, "end": end, "message": message })
        });
        let file = self.span().map_or(source, |span| source.origin(&span).0);
        json!({
            "type": "diagnostic",
            "severity": self.severity.to_string(),
            "message": self.message,
            "file": Some(file.name()).filter(|name| !name.is_empty()),
            "labels": labels.collect::<Vec<_>>(),
            "help": self.help,
        })
    }
}

/// `text` with each character that a terminal would obey replaced by one that it shows.
pub fn printable(text: &str) -> String {
    const CONTROL_PICTURES: u32 = 0x2400;
    let shown = |character: char| match character {
        '\t' => character,
        '\0'..' ' => char::from_u32(CONTROL_PICTURES + character as u32).unwrap_or('?'),
        // DEL, the C1 controls, line separators and the overrides of writing direction.
        '\x7F'..='\u{9F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => '\u{FFFD}',
        _ => character,
    };
    text.chars().map(shown).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn quotes_the_line_and_names_the_place() {
        let source = Source::new("a.froth", "1 2\n\"é\" dpu\n");
        let warning = Diagnostic::warning("unknown").with_label(9..12, "this").with_help("dup");
        let text = warning.render(&source, Style::Plain);
        for part in ["Warning: unknown", "a.froth:2:5", "\"é\" dpu", "this", "Help: dup"] {
            assert!(text.contains(part), "{text}");
        }
        assert!(warning.render(&source, Style::Coloured).contains('\x1b'));
        assert_eq!(warning.to_json(&source)["labels"][0]["end"], json!({"line": 2, "column": 8}));
    }

    #[test]
    fn a_huge_line_is_not_quoted() {
        let source = Source::new("a.froth", &"[".repeat(200_000));
        let text = Diagnostic::error("deep").with_label(64..65, "x").render(&source, Style::Plain);
        assert_eq!(text, "Error: deep\n  a.froth:1:65: x\n");
    }

    proptest! {
        #[test]
        fn any_text_and_span_render_without_escapes(
            text in "[a é\n\t\x1b\x0b\u{9b}\u{2028}]{0,12}", start in 0..30usize, end in 0..30usize,
        ) {
            let error = Diagnostic::error(&text).with_label(start..end, &text).with_help(&text);
            let shown = error.render(&Source::new(&text, &text), Style::Plain);
            prop_assert!(shown.starts_with("Error") && !shown.contains(['\x1b', '\u{9b}']), "{}", shown);
        }
    }
}

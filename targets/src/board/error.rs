//! What is wrong with a board's file.

use std::fmt;
use std::ops::Range;

/// A spelling suggestion looks no further into a word, since it takes quadratic time.
const LONGEST_SUGGESTED: usize = 64;

#[derive(Clone, Debug)]
pub struct BoardError {
    /// The file at fault, which may be one that the board inherits from.
    pub file: String,
    /// `None` if the file could not be read.
    pub text: Option<String>,
    pub(super) fault: Box<Fault>,
}

/// What is wrong, and where in the text.
#[derive(Clone, Debug)]
pub(super) struct Fault {
    pub message: String,
    pub span: Option<Range<usize>>,
    pub help: Option<String>,
}

impl BoardError {
    pub fn message(&self) -> &str {
        &self.fault.message
    }

    /// Bytes of the text.
    pub fn span(&self) -> Option<Range<usize>> {
        self.fault.span.clone()
    }

    pub fn help(&self) -> Option<&str> {
        self.fault.help.as_deref()
    }
}

impl fmt::Display for BoardError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.file)?;
        if let (Some(text), Some(span)) = (&self.text, self.span()) {
            write!(f, ":{}", 1 + text.bytes().take(span.start).filter(|&b| b == b'\n').count())?;
        }
        write!(f, ": {}", self.message())?;
        self.help().map_or(Ok(()), |help| write!(f, "; {help}"))
    }
}

impl std::error::Error for BoardError {}

impl Fault {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), span: None, help: None }
    }

    pub fn at(self, span: Range<usize>) -> Self {
        Self { span: Some(span), ..self }
    }

    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Helps with the choice nearest to `word`, or else with all of them.
    pub fn suggesting<'a>(self, word: &str, choices: impl IntoIterator<Item = &'a str>) -> Self {
        let choices: Vec<_> = choices.into_iter().collect();
        let letters = |text: &str| -> String {
            let letters = text.chars().filter(char::is_ascii_alphanumeric);
            letters.take(LONGEST_SUGGESTED).collect::<String>().to_lowercase()
        };
        let distance = |choice| strsim::osa_distance(&letters(word), &letters(choice));
        let distances = choices.iter().map(|&choice| (distance(choice), choice));
        self.with_help(match distances.min() {
            Some((distance, choice)) if distance <= (choice.len() / 3).max(1) => {
                format!("did you mean `{choice}`?")
            }
            _ => format!("the choices are {}", choices.join(", ")),
        })
    }
}

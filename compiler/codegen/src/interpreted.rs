//! Tells the user of code that was left to the interpreter.

use froth_runtime::value::Addr;
use frothc_evaluate::program::Program;
use frothc_syntax::diagnostic::Diagnostic;
use frothc_syntax::lexer;
use frothc_syntax::source::Source;

/// A word or a quotation that was left without native code.
#[derive(Clone, Debug)]
pub struct Interpreted {
    pub quote: Addr,
    /// That of the word, or for a quotation in one, that name and a number in brackets.
    pub name: String,
    /// Why, as a clause.
    pub reason: String,
}

impl Interpreted {
    pub(crate) fn warning(&self, source: &Source, program: &Program) -> Diagnostic {
        let is_word = program.find(&self.name).is_some();
        let (word, subject) = match self.name.rsplit_once('[').filter(|_| !is_word) {
            Some((word, _)) => (word, format!("a quotation in `{word}`")),
            None => (&self.name[..], format!("`{}`", self.name)),
        };
        let message = format!("{subject} is left to the interpreter, which is far slower");
        let Some(item) = program.span(self.quote) else {
            return Diagnostic::warning(format!("{message}: {}", self.reason));
        };
        let mut lexemes = lexer::lex(&source.text()[item.clone()]).take(2);
        let name = lexemes.find(|lexeme| lexeme.text == word).map(|lexeme| lexeme.span);
        let span = name.map_or(item.clone(), |name| item.start + name.start..item.start + name.end);
        Diagnostic::warning(message).with_label(span, &self.reason)
    }
}

//! Froth source as text: files and their imports, tokens, and diagnostics that point into them.

pub mod diagnostic;
pub mod lexer;
pub mod names;
pub mod source;

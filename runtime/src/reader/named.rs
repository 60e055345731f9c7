//! Signatures, and the lowering of FROTH-Named frames to `perm`.

use super::lexer::{Lexeme, Lexer};
use super::{Survey, body_length};
use crate::board::Board;
use crate::effect::{Effect, Inference, Outcome};
use crate::error::{Error, Reason, Result, Span};
use crate::object::{FRAME, QuoteField, Spelling, Token};
use crate::part::Part;
use crate::primitive::Primitive;
use crate::value::{Addr, Class, SlotId, Value};
use crate::vm::Vm;

/// A pattern names depths in bytes, and its note has three other uses.
pub(crate) const MAX_FRAME: usize = 252;

/// The comment that follows the name in a definition, if it has a `--`.
#[derive(Clone, Copy)]
pub struct Signature<'a> {
    text: &'a [u8],
}

/// The runs of text between blanks.
#[derive(Clone)]
struct Words<'a>(&'a [u8]);

impl<'a> Iterator for Words<'a> {
    type Item = &'a [u8];

    #[inline(never)]
    fn next(&mut self) -> Option<&'a [u8]> {
        let word = self.0.trim_ascii_start();
        self.0 = word;
        while let [byte, rest @ ..] = self.0
            && !byte.is_ascii_whitespace()
        {
            self.0 = rest;
        }
        word.get(..word.len() - self.0.len()).filter(|word| !word.is_empty())
    }
}

impl<'a> Signature<'a> {
    /// `comment` includes its parentheses.
    pub fn parse(comment: &'a [u8]) -> Option<Self> {
        let [b'(', text @ .., b')'] = comment else { return None };
        Words(text).any(|word| matches!(word, b"--")).then_some(Self { text })
    }

    pub fn inputs(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        Words(self.text).take_while(|&word| !matches!(word, b"--"))
    }

    /// Its words with one space between them, as a quotation stores them.
    fn normalised(self) -> impl Iterator<Item = u8> + Clone {
        let mut rest = self.text.trim_ascii();
        core::iter::from_fn(move || {
            let (&byte, after) = rest.split_first()?;
            let is_blank = byte.is_ascii_whitespace();
            rest = if is_blank { after.trim_ascii_start() } else { after };
            Some(if is_blank { b' ' } else { byte })
        })
    }

    /// What it declares, unless it is only a comment.
    pub fn effect(self) -> Option<Effect> {
        Effect::declared_by(self.normalised())
    }

    /// Whether [`effect`](Self::effect) would give nothing.
    fn is_comment(self) -> bool {
        let mut rest = self.text;
        while let [_, after @ ..] = rest {
            if matches!(rest, [b'|' | b'(', ..] | [b'.', b'.', b'.', ..]) {
                return true;
            }
            rest = after;
        }
        false
    }
}

impl<B: Board> Vm<B> {
    /// Reads what follows `: name`, up to the `;`.
    #[inline(never)] // Keeps its frame out of the recursion through quotations.
    pub(super) fn read_definition(
        &mut self,
        slot: SlotId,
        colon: Span,
        lexer: &mut Lexer,
    ) -> Result<Addr> {
        let head = Span { start: colon.start, end: lexer.offset };
        let comment = lexer.clone().find(|&(lexeme, _)| !matches!(lexeme, Lexeme::Newline));
        let comment = comment.filter(|&(lexeme, _)| matches!(lexeme, Lexeme::Comment));
        let signature = comment.and_then(|(_, span)| Signature::parse(span.of(lexer.text)));
        if !Self::has(Part::Named) {
            // The signature is not kept: such a chip has little heap.
            if let Some(signature) = signature
                && !signature.is_comment()
                && self.count_mentions(signature, lexer)? > 0
            {
                return Err(self.fail_at(Reason::UnknownProfile, head));
            }
            return self.read_quote(lexer);
        }
        let (quote, outcome) =
            match signature.and_then(|signature| Some((signature, signature.effect()?))) {
                Some((signature, declared)) => {
                    self.read_declared(slot, head, signature, declared, lexer)?
                }
                None => {
                    let quote = self.read_quote(lexer)?;
                    (quote, self.infer_definition(slot, None, quote).outcome())
                }
            };
        if let Some(signature) = signature {
            let text = self.allocate(Class::String, signature.normalised().count(), 0)?;
            for (index, byte) in signature.normalised().enumerate() {
                self.board.store_byte(text + index, byte);
            }
            self.set_quote_field(quote, QuoteField::Signature, text.0);
        }
        self.remember(quote, outcome);
        Ok(quote)
    }

    /// Reads a body that has a signature, as a frame or as it stands.
    fn read_declared(
        &mut self,
        slot: SlotId,
        head: Span,
        signature: Signature,
        declared: Effect,
        lexer: &mut Lexer,
    ) -> Result<(Addr, Outcome)> {
        if declared.inputs + declared.outputs > MAX_FRAME {
            return Err(self.fail_at(Reason::FrameTooDeep, head));
        }
        let mentions = self.count_mentions(signature, lexer)?;
        let mut plain = None;
        if mentions == 0 {
            let (body, heap_top) = (lexer.clone(), self.state.heap_top);
            let quote = self.read_quote(lexer)?;
            let inference = self.infer_definition(slot, Some(declared), quote);
            if inference.net().is_none_or(|net| net == declared.net()) {
                return Ok((quote, inference.outcome()));
            } else if inference.is_endless() {
                return Ok((quote, Outcome::Keeps { effect: declared, endless: true }));
            }
            plain = Some(inference.effect());
            (*lexer, self.state.heap_top) = (body, heap_top);
        }
        let quote = self.allocate(Class::Quote, body_length(lexer) + 2 * mentions + 3, FRAME)?;
        let mut frame = Frame { quote, length: 0, inference: Inference::new(slot, Some(declared)) };
        let mut hidden = None;
        loop {
            let mut ahead = lexer.clone();
            let (lexeme, span) = ahead.significant().unwrap_or((Lexeme::Semicolon, head));
            let input = signature
                .inputs()
                .position(|name| matches!(lexeme, Lexeme::Word) && name == span.of(lexer.text));
            if let Some(input) = input {
                *lexer = ahead;
                let word = self.find(span.of(lexer.text));
                hidden = hidden.or(word.filter(|&word| self.value(word).class() > Class::Unbound));
                let depth = declared.inputs - 1 - input + frame.inference.height();
                if depth >= MAX_FRAME {
                    return Err(self.fail_at(Reason::FrameTooDeep, span));
                }
                self.append_perm(&mut frame, depth + 1, Spelling::Name(input as u8), depth + 1)?;
                frame.inference.push_unknown();
                continue;
            }
            let Some(item) = self.read_item(lexer)? else { break };
            for token in item.tokens() {
                self.append(&mut frame, token);
                self.infer_token(&mut frame.inference, token);
            }
            match frame.inference.inputs() {
                None => return Err(self.fail_at(Reason::UnknownEffect, span)),
                Some(0) => {}
                Some(_) if let Some(found) = plain => {
                    return Err(self.misfit(head, found, declared, None));
                }
                Some(_) => return Err(self.fail_at(Reason::FrameUnderflow, span)),
            }
        }
        let endless = frame.inference.is_endless();
        if frame.inference.net().is_some_and(|net| net != declared.outputs as isize) && !endless {
            let framed = Effect { inputs: declared.inputs, outputs: frame.inference.height() };
            return Err(self.misfit(head, plain.unwrap_or(framed), declared, hidden));
        }
        self.append_perm(
            &mut frame,
            declared.inputs + declared.outputs,
            Spelling::Cleanup,
            declared.outputs,
        )?;
        let returns = frame.inference.net().is_some();
        Ok((
            quote,
            if returns { Outcome::Keeps { effect: declared, endless } } else { Outcome::Throws },
        ))
    }

    /// The error for a body that does not fit its signature. `hidden` is a word that it may have
    /// meant, where it got the input of that name.
    #[inline(never)]
    fn misfit(
        &mut self,
        head: Span,
        found: Effect,
        declared: Effect,
        hidden: Option<SlotId>,
    ) -> Error {
        // The argument cells are free until the error has been printed.
        let counts = [found.inputs, found.outputs, declared.inputs, declared.outputs];
        for (index, count) in counts.into_iter().enumerate() {
            self.board.store(Self::argument(index), count);
        }
        let error = self.fail_at(Reason::FrameOutputs, head);
        self.state.detail.word = hidden;
        error
    }

    /// Prints what [`misfit`](Self::misfit) noted.
    pub(crate) fn put_misfit(&mut self) {
        let mut index = 0;
        while let Some(text) = text_at!(&[": found ( ", " -- ", " ), declared ( ", " -- "], index) {
            self.put_text(text);
            self.put_unsigned(self.board.load(Self::argument(index)));
            index += 1;
        }
        self.put_text(text!(" )"));
        if let Some(word) = self.state.detail.word {
            self.put_text(text!("; the input hides the word "));
            self.put_name(word);
        }
    }

    /// Counts the uses of input names in a body, and refuses those that cannot work.
    #[inline(never)]
    fn count_mentions(&mut self, signature: Signature, lexer: &Lexer) -> Result<usize> {
        let mut mentions = 0;
        let mut survey = Survey::new(lexer);
        while let Some((lexeme, span)) = survey.next() {
            let name = span.of(lexer.text);
            let count = signature.inputs().filter(|&input| input == name).count();
            let reason = match count {
                _ if count == 0 || !matches!(lexeme, Lexeme::Word) => continue,
                _ if survey.level > 0 => match self.find(name) {
                    Some(slot) if self.is_bound(slot) => continue,
                    _ => Reason::Captured,
                },
                1 => {
                    mentions += 1;
                    continue;
                }
                _ => Reason::AmbiguousName,
            };
            return Err(self.fail_at(reason, span));
        }
        Ok(mentions)
    }

    #[inline(never)]
    fn append(&mut self, frame: &mut Frame, token: Token) {
        self.set_token(frame.quote, frame.length, token);
        frame.length += 1;
    }

    /// Keeps the top `kept` values of the window. A name also copies the deepest of them.
    #[inline(never)]
    fn append_perm(
        &mut self,
        frame: &mut Frame,
        window: usize,
        spelling: Spelling,
        kept: usize,
    ) -> Result {
        let copies = usize::from(spelling != Spelling::Cleanup);
        let pattern = self.allocate(Class::Pattern, copies + kept, spelling.note())?;
        for place in 0..copies + kept {
            let depth = place.checked_sub(copies).unwrap_or(kept.wrapping_sub(1));
            self.board.store_byte(pattern + place, depth as u8);
        }
        self.append(frame, Token::Literal(Value::number(window)));
        self.append(frame, Token::Literal(Value::object(Class::Pattern, pattern)));
        self.append(frame, Token::Call(Primitive::Perm.slot()));
        Ok(())
    }
}

/// A Named frame as it is being lowered.
struct Frame {
    quote: Addr,
    length: usize,
    inference: Inference,
}

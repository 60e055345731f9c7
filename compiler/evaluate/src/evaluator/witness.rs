//! Cuts the steps of the boot script at their definitions, and gives each slot that they define a
//! witness. [`froth_runtime::boot_script`] says what the device does with those.

use super::Evaluator;
use super::assignment::{
    assignments, assignments_by, assigns_blindly, calls, changes_a_slot, literal,
};
use super::filling::{filling, makes_fillable};
use super::reach::Reach;
use crate::program::Program;
use froth_runtime::boot_script::{DEFINING, WITNESS_PREFIX};
use froth_runtime::object::Token;
use froth_runtime::primitive::{Effects, Primitive};
use froth_runtime::slot::{Flags, MAX_NAME};
use froth_runtime::value::{Addr, Class, SlotId};
use std::collections::BTreeSet;
use std::ops::Range;

/// The device keeps what each of them held on its machine stack.
const MOST_SLOTS_IN_A_PIECE: usize = 8;
/// After these, what a slot held before a piece may be gone, or saved in the wrong state.
const UPHEAVALS: Effects = Effects::SAVES.with(Effects::FREES);

/// A run of a step's tokens, and the slots that it defines.
pub struct Piece {
    pub tokens: Range<usize>,
    pub defines: Vec<SlotId>,
}

pub fn witness_name(name: &str) -> String {
    WITNESS_PREFIX.iter().map(|&byte| char::from(byte)).chain(name.chars()).collect()
}

/// The tokens of a step as the source has them, whether or not it has been cut.
pub fn whole_step(program: &Program, step: Addr) -> Vec<Token> {
    let tokens = program.tokens(step);
    if program.objects.get(&step).is_none_or(|object| object.note != DEFINING) {
        return tokens.to_vec();
    }
    let pieces = tokens.iter().filter_map(|token| literal(Some(token), Class::Quote));
    pieces.flat_map(|piece| program.tokens(piece.addr())).copied().collect()
}

impl<const BITS: u32> Evaluator<'_, BITS> {
    /// Gives no pieces if the step defines nothing. `witnessed` has the slots that the steps
    /// before it define.
    pub(super) fn cut(&self, tokens: &[Token], witnessed: &mut BTreeSet<SlotId>) -> Vec<Piece> {
        let mut found = self.definitions(tokens, witnessed);
        found.extend(self.conditional_definitions(tokens, witnessed));
        found.sort_by_key(|piece| piece.tokens.end);
        let (mut pieces, mut done) = (Vec::new(), 0);
        for Piece { tokens: Range { start, end }, mut defines } in found {
            defines.retain(|&slot| self.vm.name(slot).len() + WITNESS_PREFIX.len() <= MAX_NAME);
            defines.truncate(MOST_SLOTS_IN_A_PIECE);
            if !defines.is_empty() {
                let start = start.max(done);
                pieces
                    .extend((done < start).then(|| Piece { tokens: done..start, defines: vec![] }));
                pieces.push(Piece { tokens: start..end, defines });
                done = end;
            }
        }
        if (1..tokens.len()).contains(&done) {
            pieces.push(Piece { tokens: done..tokens.len(), defines: vec![] });
        }
        pieces
    }

    /// Those made at the top level, by `def` and its kin or by a defining word of the program.
    fn definitions(&self, tokens: &[Token], witnessed: &mut BTreeSet<SlotId>) -> Vec<Piece> {
        let (mut pieces, mut previous_end) = (Vec::new(), 0);
        for found in assignments_by(tokens, |token| changes_a_slot(token) || self.defines(token)) {
            let is_literal = |&at: &usize| matches!(tokens[at], Token::Literal(_));
            let start = found.producer().filter(is_literal).unwrap_or(found.word).min(found.target);
            let is_postfix = found.target + 1 == found.word && start == found.target;
            let operands =
                if is_postfix { previous_end.min(start)..start } else { start..found.word };
            previous_end = found.word + 1;
            if self.is_update(found.slot, &tokens[operands], witnessed) && found.gives_value(tokens)
            {
                continue;
            }
            let is_calm = |&start: &usize| {
                !self.reaches(&tokens[start..=found.word], |word| word.has(UPHEAVALS))
            };
            if let Some(start) = [start, found.word].into_iter().find(is_calm) {
                witnessed.insert(found.slot);
                let is_new = self.reaches(&tokens[start..=found.word], makes_fillable);
                let filled = if is_new { filling(found.slot, &tokens[previous_end..]) } else { 0 };
                pieces.push(Piece {
                    tokens: start..previous_end + filled,
                    defines: vec![found.slot],
                });
            }
        }
        pieces
    }

    /// Those written in the quotations of an `if`, a `when` or a `times` at the top level.
    fn conditional_definitions(
        &self,
        tokens: &[Token],
        witnessed: &mut BTreeSet<SlotId>,
    ) -> Vec<Piece> {
        let mut pieces = Vec::new();
        for word in 0..tokens.len() {
            let (start, bodies) = self.bodies(tokens, word);
            let mut defines = BTreeSet::new();
            for body in &bodies {
                let slots = assignments(body).into_iter().map(|found| found.slot);
                defines.extend(slots.filter(|&slot| {
                    let reads =
                        body.iter().filter(|token| literal(Some(token), Class::Slot).is_none());
                    !self.is_update(slot, &Vec::from_iter(reads.copied()), witnessed)
                }));
            }
            // The body of a loop that may be the main one is the program, and not its definitions.
            if calls(tokens.get(word), &[Primitive::Times]) {
                defines.retain(|slot| witnessed.contains(slot));
            }
            let unsuitable = |word: Primitive| word.has(UPHEAVALS) || word == Primitive::While;
            if !defines.is_empty() && !self.reaches(&tokens[start..=word], unsuitable) {
                witnessed.extend(&defines);
                pieces.push(Piece {
                    tokens: start..word + 1,
                    defines: defines.into_iter().collect(),
                });
            }
        }
        pieces
    }

    /// The literal quotations that the word at `word` runs in place, at any depth, and where the
    /// first of them is.
    fn bodies(&self, tokens: &[Token], word: usize) -> (usize, Vec<Vec<Token>>) {
        let count = match tokens[word] {
            Token::Call(slot) if self.vm.has_flag(slot, Flags::BUILTIN) => {
                match &*self.name(slot) {
                    "if" => 2,
                    "when" | "call" | "catch" | "try" | "times" => 1,
                    _ => 0,
                }
            }
            _ => 0,
        };
        let quotes = tokens[..word].iter().rev().take(count);
        let quotes: Vec<_> = quotes.map_while(|token| literal(Some(token), Class::Quote)).collect();
        let mut bodies = Vec::new();
        for quote in &quotes {
            let body: Vec<_> = self.vm.tokens(quote.addr()).collect();
            bodies.extend((0..body.len()).flat_map(|word| self.bodies(&body, word).1));
            bodies.push(body);
        }
        (word - quotes.len(), bodies)
    }

    /// Whether the new value of a slot that the base layer defines comes from the old, as that of
    /// a counter of boots does. That is no definition, and goes on from what was saved.
    fn is_update(&self, slot: SlotId, operands: &[Token], witnessed: &BTreeSet<SlotId>) -> bool {
        let is_read = |(at, token): &(usize, &Token)| match token {
            Token::Call(_) => true,
            Token::Literal(_) => calls(operands.get(at + 1), &[Primitive::Get]),
        };
        let reads: Vec<_> =
            operands.iter().enumerate().filter(is_read).map(|(_, &token)| token).collect();
        self.vm.value(slot).class().is_data()
            && !witnessed.contains(&slot)
            && Reach::of(&self.vm, &reads).mentions(slot)
    }

    /// Whether it calls a word that changes the slot which it is given.
    fn defines(&self, token: &Token) -> bool {
        let &Token::Call(slot) = token else { return false };
        let word = self.vm.value(slot);
        word.is(Class::Quote)
            && !self.vm.has_flag(slot, Flags::BUILTIN)
            && assigns_blindly(&Vec::from_iter(self.vm.tokens(word.addr())))
    }

    /// The quotation of a definition is not run by it.
    fn reaches(&self, tokens: &[Token], picks: impl Fn(Primitive) -> bool) -> bool {
        let words = &Vec::from_iter(Primitive::ALL.iter().copied().filter(|&word| picks(word)));
        let runs_nothing =
            tokens.iter().all(|token| matches!(token, Token::Literal(_)) || changes_a_slot(token));
        !runs_nothing
            && self.vm.board.boot_script_reach.has_any(words)
            && Reach::of(&self.vm, tokens).has_any(words)
    }
}

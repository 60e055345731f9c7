//! A program that tries primitives on their cases, and prints a line for each.

use super::cases::{Case, FIXTURES, PIN, Sample, all_samples, cases};
use froth_runtime::primitive::{Effects, MAX_OPERANDS, Primitive};
use froth_runtime::value::{Class, Width};

/// Each case of constants is compiled by itself, so a pure word gets no more of them than this.
const MOST_FOLDED: usize = 16;
/// Little is folded in any other.
const MOST_FOLDED_IF_IMPURE: usize = 4;
/// A string lists the operands of the cases: the first sample is this character, and so on.
const FIRST_LETTER: u8 = b'0';

/// How the word and its operands are written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    /// Called as a value, which no fast path knows.
    Definition,
    /// As `Definition`, but it prints whether the heap grew, and whether the fixtures changed.
    Audited,
    /// By name, on operands from variables, whose classes are not known until it runs.
    Plain,
    /// By name, with literals for all operands in some cases, and for the last one in others.
    Literal,
}

/// The cases of a word, and the word that readies them for `run`.
pub struct Trial {
    pub word: Primitive,
    pub cases: Vec<Case>,
    pub name: String,
}

pub struct Program {
    pub source: String,
    pub trials: Vec<Trial>,
}

/// `run` follows a plan, which is made of pairs: a number of cases, and the code for them. No word calls
/// it, since each would get a copy.
fn driver(samples: &[Sample]) -> String {
    let texts = Vec::from_iter(samples.iter().map(|sample| &*sample.text)).join(" ");
    let count = samples.len();
    let for_each = |text: &str| -> String {
        (0..MAX_OPERANDS).map(|place| text.replace('#', &place.to_string())).collect()
    };
    let (variables, fetches) = (for_each("'operand# 0 def "), for_each("# sample 'operand# set "));
    format!(
        "{FIXTURES}'samples {texts} {count} q.pack def
        'letters \"\" def  'at 0 def  'plan [ ] def  'step 0 def  'show 'cr def  'heap 0 def  'sum 0 def
        : sample at + letters swap s@ {FIRST_LETTER} - 'samples get swap q@ ;
        {variables}
        : fetch {fetches} ;
        : digest 0 0 8 [ bytes over b@ rot 31 * + swap 1 + ] times drop
          31 * pair 0 b@ + 31 * pair 1 b@ + 31 * cells 0 a@ + 31 * cells 1 a@ + ;
        : show-stack .s ;
        : show-all digest . {PIN} gpio.read . 'v get .s ;
        : note digest 'sum set 0 'heap set used 'heap set ;
        : audit used heap <> . digest sum <> . cr ;
        : planned step + 'plan get swap q@ ;
        : one [ fetch 0 'v set 1 planned call show call 1 throw ] catch drop at {MAX_OPERANDS} + 'at set ;
        : choose-plan 'show set 'plan set 'letters set ;
        : run 0 'at set 0 'step set
          'plan get q.len 2 / [ 0 planned 'one times step 2 + 'step set ] times ;
        {PIN} 1 gpio.mode\n"
    )
}

/// Code that runs a case, with literals from the operand at `literal_from` on.
fn code(word: Primitive, case: &Case, way: Way, literal_from: usize, table: &[Sample]) -> String {
    let push = |(place, sample): (usize, &Sample)| {
        let is_read = place < literal_from && table.contains(sample);
        if is_read { format!("'operand{place} get") } else { sample.text.clone() }
    };
    let operands = Vec::from_iter(case.operands.iter().enumerate().map(push)).join(" ");
    let (Case { before, after, .. }, name) = (case, word.name());
    match way {
        Way::Definition => format!("[ {before} {operands} '{name} get call {after} ] catch"),
        Way::Audited => format!("note [ {before} {operands} '{name} get call ] catch"),
        Way::Plain | Way::Literal => {
            format!("[ {before} {operands} {name} {after} ] catch")
        }
    }
}

/// The back ends look at the value of a number, and the builder at that of a slot.
fn is_worth_a_literal(word: Primitive, sample: &Sample) -> bool {
    match sample.class {
        Class::Number => word.is_pure() || sample.is_plain && !word.has(Effects::DEVICE),
        class => class == Class::Slot && word.has(Effects::ASSIGNS),
    }
}

/// For each case, the first of its operands that is a literal.
fn literals_from(word: Primitive, way: Way, cases: &[Case]) -> Vec<usize> {
    let can_fold = |case: &Case| {
        // Two literals would be two objects.
        let repeats = |pair: &[Sample]| pair[0] == pair[1] && pair[0].class.is_object();
        case.operands.iter().all(|sample| sample.is_plain) && !case.operands.windows(2).any(repeats)
    };
    let most = if word.is_pure() { MOST_FOLDED } else { MOST_FOLDED_IF_IMPURE };
    let (mut seen, foldable) = (0, cases.iter().filter(|case| can_fold(case)).count());
    let of_case = |case: &Case| {
        seen += if can_fold(case) { most } else { 0 };
        match case.operands.last() {
            _ if way != Way::Literal => MAX_OPERANDS,
            // This spreads the chosen ones evenly.
            _ if can_fold(case) && seen % foldable < most => 0,
            Some(last) if is_worth_a_literal(word, last) => case.operands.len() - 1,
            _ => MAX_OPERANDS,
        }
    };
    cases.iter().map(of_case).collect()
}

pub fn program(words: &[Primitive], way: Way, width: Width) -> Program {
    let table = all_samples(width);
    let letter = |sample: Option<&Sample>| {
        let index = table.iter().position(|other| Some(other) == sample).unwrap_or(0);
        char::from(FIRST_LETTER + index as u8)
    };
    let (mut source, mut trials, mut lists) = (driver(&table), Vec::new(), Vec::new());
    // These go last, since they may switch native code off.
    let mut words = words.to_vec();
    words.sort_by_key(|word| word.has(Effects::ASSIGNS));
    for word in words {
        let cases = cases(word, width);
        let letters_of = |case: &Case| -> [char; MAX_OPERANDS] {
            std::array::from_fn(|place| letter(case.operands.get(place)))
        };
        let letters = String::from_iter(cases.iter().flat_map(letters_of));
        let list = lists.iter().position(|other| *other == letters).unwrap_or_else(|| {
            source += &format!("'list{} {letters:?} def\n", lists.len());
            lists.push(letters);
            lists.len() - 1
        });
        let codes = cases.iter().zip(literals_from(word, way, &cases));
        let codes = Vec::from_iter(codes.map(|(case, from)| code(word, case, way, from, &table)));
        let name = format!("try{}", word as u8);
        source += &format!(": {name} list{list} [\n");
        for run in codes.chunk_by(|a, b| a == b) {
            source += &format!("  {} [ {} ]\n", run.len(), run[0]);
        }
        let show = match way {
            Way::Audited => "audit",
            _ if word.is_pure() => "show-stack",
            _ => "show-all",
        };
        source += &format!("] '{show} choose-plan ;\n");
        trials.extend((!cases.is_empty()).then_some(Trial { word, cases, name }));
    }
    Program { source, trials }
}

//! The operands that each primitive is tried on, chosen by its row of the table.

use froth_runtime::primitive::{Effects, Family, Leaves, Operand, Primitive};
use froth_runtime::value::{Class, Kind, Width};

/// What the samples refer to. The objects are two long, so that the plainest numbers find their ends.
pub const FIXTURES: &str = "'unit kind  'v 0 def  'none 0 buffer def
'bytes 8 buffer def  'pair 2 buffer def  'cells 2 array def
200 bytes 0 b!  1 bytes 1 b!  130 bytes 3 b!  255 pair 1 b!  -9 cells 1 a!
";
/// It is an output.
pub const PIN: usize = 5;
/// A word with more combinations than this is tried on those of the plain samples.
const MOST_COMBINATIONS: usize = 600;

#[derive(Clone, PartialEq)]
pub struct Sample {
    /// Source that pushes it.
    pub text: String,
    pub class: Class,
    /// One of the few that stand for their class.
    pub is_plain: bool,
}

pub struct Case {
    pub operands: Vec<Sample>,
    /// Source that runs before the operands are pushed, and after the word.
    pub before: &'static str,
    pub after: &'static str,
}

impl Case {
    pub fn has_wrong_class_for(&self, word: Primitive) -> bool {
        let mut pairs = word.operands().iter().zip(&self.operands);
        self.operands.len() == word.operands().len()
            && pairs.any(|(&it, sample)| !suits(it, sample))
    }
}

fn samples(class: Class, plain: &[&str], others: &[&str]) -> Vec<Sample> {
    let sample =
        |text: &&str| Sample { text: text.to_string(), class, is_plain: plain.contains(text) };
    plain.iter().chain(others).map(sample).collect()
}

fn numbers(texts: &[&str]) -> Vec<Sample> {
    samples(Class::Number, texts, &[])
}

fn largest(width: Width) -> String {
    (width.flag(true) >> 1).to_string()
}

/// All that can be made at build time.
pub fn all_samples(width: Width) -> Vec<Sample> {
    let bits = width.bits() as usize;
    let least = width.signed(1 << (bits - 1)).to_string();
    let mixed = width.signed(width.wrap(0x9E37_A5C3)).to_string();
    let [last_bit, past_bits] = [bits - 1, bits + 1].map(|count| count.to_string());
    let edges =
        ["7", "-2", "255", "256", &last_bit, &past_bits, &mixed, &largest(width), "1 unit tag"];
    // Too long for native code to copy by itself.
    let long = format!("\"{}\"", "0123456789".repeat(7));
    [
        samples(Class::Number, &["1", "0", "2", "-1", &least], &edges),
        samples(Class::String, &["\"ab\""], &["\"\"", "\"ab\" unit tag", "\"ac\"", &long]),
        samples(Class::Quote, &["[ 0 ]"], &["[ ]", "[ 1 0 ]", "[ 42 throw ]"]),
        samples(Class::Slot, &["'v"], &[]),
        samples(Class::Primitive, &["'invert get"], &[]),
        samples(Class::Pattern, &["p[b a b]"], &["p[]", "p[a]"]),
        samples(Class::Contract, &["k[]"], &[]),
        samples(Class::Buffer, &["pair"], &["none"]),
        samples(Class::Array, &["cells"], &[]),
    ]
    .concat()
}

fn suits(operand: Operand, sample: &Sample) -> bool {
    [Kind::ANY, Kind::of_class(sample.class)].contains(&operand.kind())
}

/// The samples for one operand of a word that needs no device.
fn fitting(word: Primitive, operand: Operand, width: Width) -> Vec<Sample> {
    let mut samples = all_samples(width);
    samples.retain(|sample| suits(operand, sample));
    if operand == Operand::Count {
        // How much heap there is depends on the firmware, and a loop has to end.
        let is_too_many = |sample: &Sample| sample.text == largest(width);
        samples.retain(|it| it.is_plain || is_too_many(it) && !word.has(Effects::CALLS));
    }
    samples
}

/// Operands that do no harm, for the words on the device that native code does by itself. Any other
/// is only given what it must refuse.
fn harmless(word: Primitive) -> Option<Vec<Vec<Sample>>> {
    use Primitive::*;
    let addresses = numbers(&["bytes b.addr", "bytes b.addr 1 +", "bytes b.addr 2 +"]);
    let pins = [PIN, PIN + 32, PIN + 256].map(|pin| pin.to_string());
    let pins = numbers(&[&pins[0], &pins[1], &pins[2], "-1"]);
    let levels = numbers(&["1", "0", "256", "-2", "0"]);
    Some(match word {
        Fetch | FetchHalf | FetchByte => vec![addresses],
        Store | StoreHalf | StoreByte => vec![levels, addresses],
        StringPack => vec![addresses, numbers(&["0", "1", "5", "-1"])],
        BufferAddress => vec![samples(Class::Buffer, &["bytes", "pair"], &[])],
        PinRead => vec![pins],
        PinWrite => vec![pins, levels],
        HoldEvents => vec![levels],
        Mark | Micros => vec![],
        _ => return None,
    })
}

/// Source that gives a word more to work on, and source that makes its result fit to compare.
fn surroundings(word: Primitive) -> (&'static str, &'static str) {
    match word {
        Primitive::QuotePack => ("11 22", "call"),
        Primitive::BufferAddress => ("", "bytes 'b.addr get call ="),
        Primitive::Mark => ("", "'mark get call ="),
        Primitive::Micros => ("", "'ticks.us get call swap - 0 <"),
        _ if matches!(word.family(), Family::Movement(_)) => ("11 22 33 >r 44 >r", "r>"),
        _ if word.signature().leaves == Leaves::Varies => ("11 22", ""),
        _ => ("", ""),
    }
}

/// The last operand changes most slowly.
fn combinations(choices: &[Vec<Sample>]) -> Vec<Vec<Sample>> {
    choices.iter().fold(vec![vec![]], |shorter, samples| {
        let with = |last: &Sample| -> Vec<_> {
            shorter.iter().map(|first| [&first[..], std::slice::from_ref(last)].concat()).collect()
        };
        samples.iter().flat_map(with).collect()
    })
}

/// Operands that suit `word`, then a wrong class in each place, and then too few.
pub fn cases(word: Primitive, width: Width) -> Vec<Case> {
    let mut choices: Vec<_> = word.operands().iter().map(|&it| fitting(word, it, width)).collect();
    if choices.iter().map(Vec::len).product::<usize>() > MOST_COMBINATIONS {
        choices.iter_mut().for_each(|samples| samples.retain(|sample| sample.is_plain));
    }
    let usual: Vec<_> = choices.iter().map(|samples| samples[0].clone()).collect();
    let needs_device = word.has(Effects::DEVICE);
    let mut tried = if needs_device { harmless(word) } else { Some(choices) }
        .map_or(vec![], |choices| combinations(&choices));
    for (place, &operand) in word.operands().iter().enumerate() {
        for wrong in all_samples(width).into_iter().filter(|it| it.is_plain && !suits(operand, it))
        {
            tried.push([&usual[..place], &[wrong], &usual[place + 1..]].concat());
        }
    }
    let (before, after) = surroundings(word);
    let mut cases =
        Vec::from_iter(tried.into_iter().map(|operands| Case { operands, before, after }));
    if !usual.is_empty() || !needs_device {
        cases.push(Case { operands: usual.into_iter().skip(1).collect(), before: "", after: "" });
    }
    cases
}

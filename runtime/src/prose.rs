//! Lists of sentences, kept in flash at five bits a letter.

use crate::rom::Table;

/// The symbols between these two are the small letters.
const END: u8 = 0;
const SPACE: u8 = 27;
/// This symbol and the three above it hold the top of any ASCII code, and the next has the rest.
const ESCAPE: u8 = 28;
const BITS: usize = 5;

/// The [`Sentence`] at an index in a constant slice of ASCII strings.
macro_rules! sentence_at {
    ($list:expr, $index:expr) => {{
        const LIST: &[&str] = $list;
        const SIZE: usize = $crate::prose::pack(LIST, &mut [0; 4096]);
        const PACKED: [u8; SIZE] = {
            let mut packed = [0; SIZE];
            $crate::prose::pack(LIST, &mut packed);
            packed
        };
        $crate::prose::Sentence::nth(table!(u8: &PACKED), $index)
    }};
}

/// Gives the number of bytes that it took, with one to spare for the reader.
pub(crate) const fn pack(list: &[&str], packed: &mut [u8]) -> usize {
    const fn put(packed: &mut [u8], bit: &mut usize, symbol: u8) {
        let [low, high] = ((symbol as u16) << (*bit % 8)).to_le_bytes();
        packed[*bit / 8] |= low;
        packed[*bit / 8 + 1] |= high;
        *bit += BITS;
    }
    let (mut bit, mut index) = (0, 0);
    while index < list.len() {
        assert!(list[index].is_ascii());
        let mut rest = list[index].as_bytes();
        while let [byte, after @ ..] = rest {
            if !byte.is_ascii_lowercase() && *byte != b' ' {
                put(packed, &mut bit, ESCAPE + (*byte >> BITS));
            }
            put(packed, &mut bit, if *byte == b' ' { SPACE } else { *byte % 32 });
            rest = after;
        }
        put(packed, &mut bit, END);
        index += 1;
    }
    bit / 8 + 2
}

/// An iterator over the bytes of one sentence.
pub(crate) struct Sentence {
    packed: Table<u8>,
    bit: usize,
}

impl Sentence {
    #[inline(never)]
    pub fn nth(packed: Table<u8>, index: usize) -> Self {
        let mut sentence = Self { packed, bit: 0 };
        for _ in 0..index {
            while sentence.next().is_some() {}
        }
        sentence
    }

    #[inline(never)]
    fn symbol(&mut self) -> u8 {
        let pair = [self.packed.at(self.bit / 8), self.packed.at(self.bit / 8 + 1)];
        let symbol = u16::from_le_bytes(pair) >> (self.bit % 8);
        self.bit += BITS;
        symbol as u8 % 32
    }
}

impl Iterator for Sentence {
    type Item = u8;

    #[inline(never)]
    fn next(&mut self) -> Option<u8> {
        Some(match self.symbol() {
            END => return None,
            SPACE => b' ',
            top @ ESCAPE.. => (top - ESCAPE) << BITS | self.symbol(),
            letter => b'a' - 1 + letter,
        })
    }
}

#[test]
fn any_ascii_comes_back() {
    const LIST_OF_THREE: &[&str] = &["a to z", "", "@ `0-9` [A]; \"~\""];
    for (index, text) in LIST_OF_THREE.iter().enumerate() {
        assert!(sentence_at!(LIST_OF_THREE, index).eq(text.bytes()));
    }
}

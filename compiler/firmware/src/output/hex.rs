//! Intel HEX.

use crate::Segment;
use ihex::Record;

/// Records start at multiples of this, so none crosses a 64 KB bank.
const RECORD: usize = 16;

pub fn encode(image: &Segment) -> Result<String, ihex::WriterError> {
    let mut records = Vec::new();
    let mut current_bank = 0;
    let (mut address, mut rest) = (image.address.0, &image.bytes[..]);
    while !rest.is_empty() {
        let bank = (address >> 16) as u16;
        if bank != current_bank {
            records.push(Record::ExtendedLinearAddress(bank));
            current_bank = bank;
        }
        let (data, after) = rest.split_at(rest.len().min(RECORD - address % RECORD));
        records.push(Record::Data { offset: address as u16, value: data.to_vec() });
        (address, rest) = (address + data.len(), after);
    }
    records.push(Record::EndOfFile);
    ihex::create_object_file_representation(&records)
}

#[cfg(test)]
mod tests {
    use super::*;
    use froth_runtime::value::Addr;

    #[test]
    fn no_record_crosses_a_bank() {
        let text = encode(&Segment { address: Addr(0xFFFE), bytes: vec![1, 2, 3] }).unwrap();
        assert_eq!(text, ":02FFFE000102FE\n:020000040001F9\n:0100000003FC\n:00000001FF\n");
    }
}

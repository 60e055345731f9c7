//! The snapshot banks, in CFI flash: two 16-bit chips side by side, with Intel's command set.

use crate::chip;
use crate::register::Register;
use froth_runtime::snapshot::storage::{Flash, Offset};

/// No larger than the chips' write buffers.
pub const PAGE: usize = 1024;

const ERASE_BLOCK: u16 = 0x20;
const WRITE_TO_BUFFER: u16 = 0xE8;
const CONFIRM: u16 = 0xD0;
const READ_ARRAY: u16 = 0xFF;
/// In the status, which is what the chips read as during a command.
const READY: u16 = 0x80;

pub struct Banks;

fn at<T>(offset: Offset) -> Register<T> {
    Register::at(chip::PFLASH.0 + offset.0)
}

fn for_both(half: u16) -> u32 {
    u32::from(half) * 0x1_0001
}

fn command(offset: Offset, code: u16) {
    at(offset).write(for_both(code));
}

fn await_ready(offset: Offset) {
    while at::<u32>(offset).read() & for_both(READY) != for_both(READY) {}
}

fn finish(offset: Offset) {
    command(offset, CONFIRM);
    await_ready(offset);
    command(offset, READ_ARRAY);
}

impl Flash<PAGE> for Banks {
    const BANK_BYTES: usize = chip::SNAPSHOT_BANK_BYTES;
    const BLOCK_BYTES: usize = chip::SNAPSHOT_BANK_BYTES;

    fn read(&self, offset: Offset) -> u8 {
        at(offset).read()
    }

    fn erase(&mut self, block: Offset) {
        command(block, ERASE_BLOCK);
        finish(block);
    }

    fn program(&mut self, page: Offset, bytes: &[u8; PAGE]) {
        let words = bytes.as_chunks().0;
        command(page, WRITE_TO_BUFFER);
        await_ready(page);
        command(page, words.len() as u16 - 1);
        for (index, &word) in words.iter().enumerate() {
            at(page.plus(4 * index)).write(u32::from_le_bytes(word));
        }
        finish(page);
    }
}

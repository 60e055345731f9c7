//! Constants that stay in flash.
//!
//! An AVR reads flash with an instruction of its own, so its compilers copy every ordinary
//! constant into RAM, of which it may have 2 KB. Text and tables made here are not copied.

/// Reads a `static` that [`text!`](crate::text) or [`table!`](crate::table) made.
///
/// # Safety
/// `at` points into one of those, or into what frothc put in flash.
#[cfg(not(target_arch = "avr"))]
#[inline(always)]
pub(crate) unsafe fn read<T: Copy>(at: *const T) -> T {
    // SAFETY: the caller's promise.
    unsafe { at.read() }
}

#[cfg(target_arch = "avr")]
#[inline(always)]
pub(crate) unsafe fn read<T: Copy>(at: *const T) -> T {
    let byte_at = |offset: usize| {
        let byte: u8;
        // SAFETY: `at` is the address in flash of a `T`, and the offset lies inside it.
        unsafe {
            core::arch::asm!(
                "lpm {}, Z",
                out(reg) byte,
                in("Z") at.cast::<u8>().add(offset),
                options(pure, nomem, nostack, preserves_flags),
            );
        }
        byte
    };
    // SAFETY: all the bytes of the `T` are copied.
    unsafe {
        // LLVM would keep a loop of one round.
        if size_of::<T>() == 1 {
            return core::mem::transmute_copy(&byte_at(0));
        }
        let mut copy = core::mem::MaybeUninit::<T>::uninit();
        for offset in 0..size_of::<T>() {
            copy.as_mut_ptr().cast::<u8>().add(offset).write(byte_at(offset));
        }
        copy.assume_init()
    }
}

/// A [`Table`] of the elements of a constant slice.
#[macro_export]
macro_rules! table {
    ($element:ty: $elements:expr) => {{
        const ELEMENTS: &[$element] = $elements;
        #[cfg_attr(target_arch = "avr", unsafe(link_section = ".progmem.data"))]
        static TABLE: [$element; ELEMENTS.len()] = *ELEMENTS.first_chunk().unwrap();
        // SAFETY: it is in the section that `Table` reads.
        unsafe { $crate::rom::Table::new(&TABLE) }
    }};
}

/// The [`Text`] of a constant string.
#[macro_export]
macro_rules! text {
    ($text:expr) => {{
        const SIZE: usize = $text.len() + 1;
        $crate::rom::Text::new($crate::table!(u8: &$crate::rom::terminated::<SIZE>($text)))
    }};
}

/// The [`Text`] at an index in a constant slice of strings, if there is one.
#[macro_export]
macro_rules! text_at {
    ($list:expr, $index:expr) => {{
        const LIST: &[&str] = $list;
        const SIZE: usize = $crate::rom::joined_size(LIST);
        $crate::rom::Text::nth($crate::table!(u8: &$crate::rom::joined::<SIZE>(LIST)), $index)
    }};
}

/// An array in flash.
#[derive(Clone, Copy)]
pub struct Table<T: 'static>(&'static [T]);

impl<T: Copy> Table<T> {
    /// # Safety
    /// `elements` is a `static` in the section that [`table!`](crate::table) names.
    #[inline(always)]
    pub const unsafe fn new(elements: &'static [T]) -> Self {
        Self(elements)
    }

    #[inline(always)]
    pub fn get(self, index: usize) -> Option<T> {
        // SAFETY: it is an element of the table.
        self.0.get(index).map(|element| unsafe { read(element) })
    }

    #[inline(always)]
    pub fn at(self, index: usize) -> T {
        // SAFETY: it is an element of the table.
        unsafe { read(&self.0[index]) }
    }

    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = T> {
        // SAFETY: each is an element of the table.
        self.0.iter().map(|element| unsafe { read(element) })
    }
}

/// A string in flash, and an iterator over its bytes. A zero ends it, so it is only one pointer.
#[derive(Clone, Copy)]
pub struct Text(*const u8);

impl Text {
    #[doc(hidden)]
    #[inline(always)]
    pub fn new(bytes: Table<u8>) -> Self {
        assert!(bytes.0.last() == Some(&0));
        Self(bytes.0.as_ptr())
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn nth(list: Table<u8>, index: usize) -> Option<Self> {
        Self::new(list).after(index, list.0.as_ptr_range().end)
    }

    fn after(mut self, count: usize, end: *const u8) -> Option<Self> {
        for _ in 0..count {
            while self.next().is_some() {}
            self.0 = self.0.wrapping_add(1);
            if self.0 == end {
                return None;
            }
        }
        Some(self)
    }

    pub fn is(mut self, bytes: &[u8]) -> bool {
        bytes.iter().all(|&byte| self.next() == Some(byte)) && self.next().is_none()
    }
}

impl Iterator for Text {
    type Item = u8;

    #[inline(always)]
    fn next(&mut self) -> Option<u8> {
        // SAFETY: it points into a table that ends with a zero, and never moves past one.
        let byte = unsafe { read(self.0) };
        (byte != 0).then(|| {
            self.0 = self.0.wrapping_add(1);
            byte
        })
    }
}

#[doc(hidden)]
pub const fn terminated<const SIZE: usize>(text: &str) -> [u8; SIZE] {
    joined(&[text])
}

#[doc(hidden)]
pub const fn joined_size(list: &[&str]) -> usize {
    let (mut size, mut index) = (0, 0);
    while index < list.len() {
        size += list[index].len() + 1;
        index += 1;
    }
    size
}

/// The strings one after another, each ended by a zero.
#[doc(hidden)]
pub const fn joined<const SIZE: usize>(list: &[&str]) -> [u8; SIZE] {
    let mut bytes = [0; SIZE];
    let (mut at, mut index) = (0, 0);
    while index < list.len() {
        let text = list[index].as_bytes();
        bytes.split_at_mut(at).1.split_at_mut(text.len()).0.copy_from_slice(text);
        at += text.len() + 1;
        index += 1;
    }
    bytes
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_list_gives_each_of_its_texts_and_no_more() {
        let at = |index| text_at!(&["one", "", "three"], index);
        assert!(at(0).unwrap().is(b"one") && at(1).unwrap().is(b"") && at(2).unwrap().is(b"three"));
        assert!(!at(0).unwrap().is(b"on") && !at(0).unwrap().is(b"ones"));
        assert!(at(3).is_none() && at(usize::MAX).is_none());
    }
}

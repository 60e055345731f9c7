//! One value of a board's file, read as the type that its key takes.

use super::error::Fault;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// A suffix, and how many of the plain unit it stands for.
pub type Units = [(&'static str, u64)];

#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub key: &'static str,
    toml: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub fn of(table: &'a DeTable<'a>, key: &'static str) -> Option<Self> {
        table.get(key).map(|toml| Self { key, toml })
    }

    pub fn fault(self, message: impl Into<String>) -> Fault {
        Fault::new(message).at(self.toml.span())
    }

    /// The fault of a value that is not what its key takes.
    pub fn must_be(self, wanted: &str) -> Fault {
        self.fault(format!("`{}` must be {wanted}", self.key))
    }

    pub fn is_false(self) -> bool {
        self.toml.get_ref().as_bool() == Some(false)
    }

    pub fn string(self, wanted: &str) -> Result<&'a str, Fault> {
        let is_one_line = |text: &&str| !text.is_empty() && !text.contains(char::is_control);
        let text = self.toml.get_ref().as_str().filter(is_one_line);
        text.ok_or_else(|| self.must_be(&format!("{wanted}, in quotes")))
    }

    pub fn integer(self) -> Option<i64> {
        let integer = self.toml.get_ref().as_integer()?;
        i64::from_str_radix(integer.as_str(), integer.radix()).ok()
    }

    /// An integer, if it fits in `T` and `is_valid`.
    pub fn integer_where<T: TryFrom<i64>>(self, is_valid: impl Fn(&T) -> bool) -> Option<T> {
        self.integer()?.try_into().ok().filter(is_valid)
    }

    /// An integer, or a string of a number and one of the `units`, as in "2 MB".
    pub fn quantity(self, units: &Units) -> Option<u32> {
        let Some(text) = self.toml.get_ref().as_str() else { return self.integer_where(|_| true) };
        let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
        let (_, scale) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
        let (whole, fraction) = number.trim().split_once('.').unwrap_or((number.trim(), ""));
        let digits: u64 = format!("{whole}{fraction}").parse().ok()?;
        let (scaled, tenths) = (digits.checked_mul(*scale)?, fraction.len().try_into().ok()?);
        let divisor = 10_u64.checked_pow(tenths)?;
        (scaled / divisor).try_into().ok().filter(|_| scaled.is_multiple_of(divisor))
    }

    /// The elements of an array, or else the value alone.
    pub fn one_or_more(self) -> Vec<Self> {
        match self.toml.get_ref().as_array() {
            Some(array) => array.iter().map(|toml| Self { toml, ..self }).collect(),
            None => vec![self],
        }
    }

    /// The values of a table that may have only these keys. `None` if it is no table.
    pub fn fields<const N: usize>(
        self,
        keys: [&'static str; N],
    ) -> Result<Option<[Option<Self>; N]>, Fault> {
        let Some(table) = self.toml.get_ref().as_table() else { return Ok(None) };
        only_keys(table, &keys, &format!("`{}`", self.key))?;
        Ok(Some(keys.map(|key| Self::of(table, key))))
    }
}

/// Refuses the first key in the text that is not among `keys`.
pub fn only_keys(table: &DeTable, keys: &[&str], owner: &str) -> Result<(), Fault> {
    let unknown = table.keys().filter(|key| !keys.contains(&key.get_ref().as_ref()));
    let Some(key) = unknown.min_by_key(|key| key.span().start) else { return Ok(()) };
    let fault = Fault::new(format!("{owner} has no key `{}`", key.get_ref())).at(key.span());
    Err(fault.suggesting(key.get_ref(), keys.iter().copied()))
}

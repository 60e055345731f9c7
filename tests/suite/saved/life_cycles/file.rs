//! The source file of a life cycle, and the things in it that hold a number.

use std::fmt::Write;

/// Each definition and each write brings a new one, so that none can pass for another.
pub type Number = u32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sort {
    Variable,
    /// A variable whose value has a kind, which a contract checks.
    Tagged,
    Word,
    /// A word that a timer runs.
    Handler,
    /// An array that a second slot shares.
    Shared,
    /// An array that only a quotation holds.
    Lodged,
}

#[derive(Clone, Copy, Debug)]
pub struct Thing(pub &'static str, pub Sort);

pub const THINGS: [Thing; 8] = [
    Thing("n0", Sort::Variable),
    Thing("n1", Sort::Variable),
    Thing("w0", Sort::Word),
    Thing("w1", Sort::Word),
    Thing("t", Sort::Tagged),
    Thing("tick", Sort::Handler),
    Thing("a", Sort::Shared),
    Thing("c", Sort::Lodged),
];
/// How many of the first things the compiled word `total` adds up.
pub const IN_TOTAL: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Definition {
    pub number: Number,
    /// Whether it falls into the boot script.
    pub is_late: bool,
}

/// A definition, and whether its kind pulls it into the boot script, which counts as an edit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Version(pub Definition, bool);

#[derive(Clone, Debug, PartialEq)]
pub struct File {
    pub definitions: [Definition; THINGS.len()],
    pub kind_is_late: bool,
    /// How many unrelated slots, arrays and kinds come first, and move all the rest.
    pub padding: usize,
}

impl Thing {
    pub fn is_word(self) -> bool {
        matches!(self.1, Sort::Word | Sort::Handler)
    }

    pub fn is_array(self) -> bool {
        matches!(self.1, Sort::Shared | Sort::Lodged)
    }

    /// What is typed to change it.
    pub fn write(self, number: Number) -> String {
        let Self(name, sort) = self;
        match sort {
            Sort::Variable if name == "n0" => format!("{number} n0!"),
            Sort::Variable => format!("{number} '{name} set"),
            Sort::Tagged => format!("{number} pin tag '{name} set"),
            Sort::Word => format!(": {name} {number} ;"),
            Sort::Handler => format!(": {name} {number} 'seen set ;"),
            Sort::Shared | Sort::Lodged => format!("{number} {name} 1 a!"),
        }
    }

    pub fn read(self) -> String {
        let Self(name, sort) = self;
        match sort {
            Sort::Variable | Sort::Word => name.to_owned(),
            Sort::Tagged => format!("{name} guard"),
            Sort::Handler => "8 ms seen".to_owned(),
            Sort::Shared | Sort::Lodged => format!("{name} 1 a@"),
        }
    }

    fn define(self, Definition { number, is_late }: Definition) -> String {
        let (Self(name, sort), write) = (self, self.write(number));
        let late = if is_late { "0 us " } else { "" };
        match sort {
            Sort::Variable => format!("{late}'{name} {number} def"),
            Sort::Tagged => format!("{late}'{name} {number} pin tag def"),
            Sort::Word => format!("{late}{write}"),
            Sort::Handler if is_late => format!("5 '{name} every\n{write}"),
            Sort::Handler => format!("{write}\n5 '{name} every"),
            Sort::Shared => format!("{late}'{name} 2 array def\n{write}\n'alias {name} def"),
            Sort::Lodged => format!("{late}'{name} 2 array 1 q.pack def {write}"),
        }
    }
}

impl File {
    pub fn version(&self, thing: usize) -> Version {
        let definition = self.definitions[thing];
        let has_late_kind = self.kind_is_late && THINGS[thing].1 == Sort::Tagged;
        Version(definition, has_late_kind && !definition.is_late)
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        for index in 0..self.padding {
            writeln!(text, "'pad{index} 2 array 1 q.pack def 'sort{index} kind").unwrap();
        }
        text += if self.kind_is_late { "0 us 'pin kind\n" } else { "'pin kind\n" };
        text += "'seen 0 def : guard ; 'guard k[pin] sig\n";
        text += ": total n0 n1 + w0 + w1 + ; : n0! 'n0 set ;\n";
        for (thing, definition) in THINGS.iter().zip(self.definitions) {
            writeln!(text, "{}", thing.define(definition)).unwrap();
        }
        text
    }
}

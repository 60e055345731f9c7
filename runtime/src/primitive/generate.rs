//! Turns the table of primitives into types.

/// Makes [`Primitive`](super::Primitive), an enum of each family, and [`Family`](super::Family).
macro_rules! table_of_primitives {
    ($(
        $(#[$doc:meta])*
        $runs_as:ident $family:ident {$(
            $number:literal $word:ident $name:literal [$($operand:ident)*] $leaves:expr,
            $($effect:ident)+;
        )*}
    )*) => {
        /// A primitive, as a member of its family.
        // The families grow with the language, so they are no part of the stable interface.
        #[doc(hidden)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Family {
            $($family($family),)*
        }

        #[derive(Clone, Copy)]
        enum FamilyName {
            $($family,)*
        }

        $(
            $(#[$doc])*
            // With the numbers of the primitives, so that going from one to the other costs nothing.
            #[doc(hidden)]
            #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
            #[repr(u8)]
            pub enum $family {
                $(#[doc = concat!("`", $name, "`")] $word = $number,)*
            }

            impl $family {
                pub const fn primitive(self) -> Primitive {
                    match self {
                        $(Self::$word => Primitive::$word,)*
                    }
                }
            }
        )*

        /// A word built into the runtime. Its number is also that of its slot.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u8)]
        pub enum Primitive {
            $($(#[doc = concat!("`", $name, "`")] $word = $number,)*)*
        }

        impl Primitive {
            /// In the order of their numbers.
            pub const ALL: &[Self] = &{
                let mut all = [$($(Self::$word,)*)*];
                $($(
                    assert!($number < all.len(), "the numbers of the primitives have a gap");
                    all[$number] = Self::$word;
                )*)*
                all
            };

            pub const fn name(self) -> &'static str {
                match self {
                    $($(Self::$word => $name,)*)*
                }
            }

            #[doc(hidden)]
            #[inline(always)]
            pub fn family(self) -> Family {
                if cfg!(feature = "no-interpreter") {
                    // There the word may be a constant, which a table in flash would hide.
                    return match self {
                        $($(Self::$word)|* => {
                            // SAFETY: it is one of that family, whose members have the same numbers.
                            Family::$family(unsafe { core::mem::transmute::<Self, $family>(self) })
                        })*
                    };
                }
                match self.family_name() {
                    $(FamilyName::$family => {
                        // SAFETY: it is one of that family, whose members have the same numbers.
                        Family::$family(unsafe { core::mem::transmute::<Self, $family>(self) })
                    })*
                }
            }

            /// A byte of flash for each word is less than an AVR's code to work this out.
            #[inline(always)]
            fn family_name(self) -> FamilyName {
                const NAMES: [FamilyName; Primitive::ALL.len()] = {
                    let mut names = [FamilyName::Control; _];
                    $($(names[$number] = FamilyName::$family;)*)*
                    names
                };
                table!(FamilyName: &NAMES).at(self as usize)
            }

            /// Deepest first.
            pub const fn operands(self) -> &'static [Operand] {
                match self {
                    $($(Self::$word => &[$($operand),*],)*)*
                }
            }

            pub const fn effects(self) -> Effects {
                match self {
                    $($(Self::$word => const { Effects::NONE$(.with(Effects::$effect))+ },)*)*
                }
            }

            /// [`has`](Self::has), for constant `effects`. It comes to a few comparisons, where that
            /// would cost an AVR a table in RAM.
            #[inline(always)]
            pub(crate) fn has_constant(self, effects: Effects) -> bool {
                $($(const { Self::$word.effects() }.intersects(effects) && self as u8 == $number)||*)||*
            }

            /// For compile time. [`signature`](Self::signature) reads a table that is made of these.
            const fn written_signature(self) -> Signature {
                match self {
                    $($(Self::$word => {
                        Signature::new(self.operands(), $leaves, Involvement::$runs_as, self.effects())
                    })*)*
                }
            }
        }
    };
}

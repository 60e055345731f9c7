//! Steps whose code, slots or classes are known only at run time.

use super::Type::*;
use super::simple::Step;
use super::{Generator, Stack};
use crate::program::Code;

/// A program keeps to a few of these, so that their steps meet each other often.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Theme {
    Code,
    Slots,
    Auxiliary,
    Errors,
    Strings,
    Regions,
    Patches,
    Events,
}

impl Theme {
    pub const ALL: [Self; 8] = [
        Self::Code,
        Self::Slots,
        Self::Auxiliary,
        Self::Errors,
        Self::Strings,
        Self::Regions,
        Self::Patches,
        Self::Events,
    ];

    pub const OFTEN_STATIC: [Self; 5] =
        [Self::Code, Self::Slots, Self::Errors, Self::Strings, Self::Events];

    fn steps(self) -> &'static [Step] {
        match self {
            Self::Code => CODE,
            Self::Slots => SLOTS,
            Self::Auxiliary => AUXILIARY,
            Self::Errors => ERRORS,
            Self::Strings | Self::Regions => STRINGS,
            Self::Patches => PATCHES,
            Self::Events => EVENTS,
        }
    }
}

/// Only a `Function`, which calls nothing, is ever stored. So no slot comes to call itself.
const CODE: &[Step] = &[
    ("'leaf$|'hook$|'other$|ref$", &[], &[Callable]),
    ("[ % ]|[ % ]|'hook$ get|holder$", &[], &[Quotation]),
    ("catch +|dup >r call r> try -", &[Number, Quotation], &[Number]),
    (
        "? [ % ] [ % ] choose|3 and callees$ swap q@|first-of$|? 'leaf$ & choose",
        &[Number],
        &[Callable],
    ),
    ("3 and functions$ swap q@|? & & choose|1 and [ & & ] swap q@", &[Number], &[Function]),
    ("choose", &[Number, Callable, Callable], &[Callable]),
    (
        "call|1 1 raw|far$|apply$|twice$|>r # + r> call|far-pass$ call|keep +",
        &[Number, Callable],
        &[Number],
    ),
    ("3 swap times|2 swap rep$|2 swap tree$|2 swap nest$", &[Number, Callable], &[Number]),
    (
        "swap 3 and swap times|swap 3 and swap rep$|swap 1 and swap tree$|swap 3 and swap nest$|bi@ xor",
        &[Number, Number, Callable],
        &[Number],
    ),
    ("if|choose call|choose far$", &[Number, Number, Callable, Callable], &[Number]),
    (
        "'hook$ set|'hook$ swap def|'hook$ far-set$|1 q.pack 'holder$ set|'other$ set",
        &[Function],
        &[],
    ),
    ("? 'leaf$ 'other$ choose 'ref$ set|? 'other$ 'hook$ choose get 'hook$ set", &[Number], &[]),
    (
        "hook$|'hook$ get call|ref$ call|holder$ call|dup 3 and functions$ swap q@ call|& 1 1 raw\
         |dup 3 and callees$ swap q@ call|dup ? [ % ] [ % ] choose >r r> call|3 [ % ] rep$|2 [ % ] tree$\
         |[ % ] far$|[ % ] apply$|2 [ % ] nest$|bulk$",
        &[Number],
        &[Number],
    ),
    (
        "7 and ping$|7 and next$|3 and then$ call|3 and dup 1 and 'ping$ 'pong$ choose call",
        &[Number, Number],
        &[Number],
    ),
    (
        "7 and >r dup 1 and [ dup 0 > ] [ dup 2 > ] choose >r dup 2 and [ 1 - ] [ [ % ] dip 2 - ] choose r> r> -rot swap while +\
         |3 and swap dup ? [ % ] [ % ] choose rot swap times\
         |3 and shapes$ swap q@ call sum$\
         |? [ + true ] [ false ] choose >r # r> call [ # ] when -\
         |? [ % ] [ fail$ ] choose catch +",
        &[Number, Number],
        &[Number],
    ),
    // The candidates differ in their effects, and most of these are errors.
    (
        "3 and shapes$ swap q@ [ 1 2 raw + ] catch [ drop ] when\
         |? & [ dup ] choose [ 2 swap times ] catch [ drop ] when\
         |3 and mixed$ swap q@ [ call + ] catch [ drop ] when",
        &[Number, Number],
        &[Number],
    ),
    ("3 and makers$ swap q@ call|? [ drop \"no\" ] & choose call", &[Number, Number], &[Any]),
    ("3 and mixed$ swap q@|1 and [ 1 2 + ] swap 1 + q@", &[Number], &[Any]),
    (
        "? 'table$ get [ # # # # ] choose swap 3 and q@|2 q.pack call -|2 q.pack dup 0 q@ swap 1 q@ +",
        &[Number, Number],
        &[Number],
    ),
    ("1 and 1 + p[0] perm", &[Number, Number, Number], &[Number]),
];

const SLOTS: &[Step] = &[
    ("3 and variables$ swap q@|? 'x$ 'z$ choose|? [ 'y$ ] [ 'z$ ] if", &[Number], &[Variable]),
    ("get|call|far-pass$ get|[ get ] keep get +", &[Variable], &[Number]),
    ("set|swap def|def|add-to$|far-set$", &[Number, Variable], &[]),
    ("[ x$ z$ + % ] with|dup >r set x$ y$ z$ + + r> get -", &[Number, Variable], &[Number]),
    ("z$|gain$|z$ x$ -", &[], &[Number]),
    ("'z$ set|'gain$ set", &[Number], &[]),
    // A variable changes its class, for a while or for good.
    (
        "? [ text$ ] [ # ] if 'any$ set|? few$ cells$ choose 'any$ set|3 and mixed$ swap q@ 'any$ set",
        &[Number],
        &[],
    ),
    ("any$|'any$ get", &[], &[Any]),
    (
        "[ any$ + ] catch +|[ any$ s.len + ] try +|[ any$ 1 b@ + ] catch -|unit$ tag 'z$ set z$ measure$\
         |\"z\" 'z$ [ [ z$ + ] catch + ] with|[ # ] 'z$ [ z$ + % ] with\
         |3 [ z$ swap text$ 'z$ set z$ s.len + swap 'z$ set ] times",
        &[Number],
        &[Number],
    ),
];

const AUXILIARY: &[Step] = &[
    (
        "stash$ % unstash$ -|far-stash$ % r> +|>r % trade$ unstash$ xor|1 and [ 3 bury$ 3 dig$ ] [ 1 bury$ r> + ] if\
         |swap 2 bury$ % 2 dig$ +|dup 1 and [ stash$ true ] [ drop false ] if [ unstash$ + ] when\
         |stash$ [ trade$ fail$ ] catch + r> +|stash$ 2 [ trade$ % ] times unstash$ -\
         |>r [ r> + 9 throw ] catch + r> +|[ stash$ fail$ unstash$ ] catch + +",
        &[Number, Number],
        &[Number],
    ),
    (
        "stash$ % unstash$ call|>r r@ call r> call|stash$ bulk$ r> call",
        &[Number, Callable],
        &[Number],
    ),
    ("stash$ % unstash$", &[Number, Any], &[Number, Any]),
];

const ERRORS: &[Step] = &[
    (
        "[ fail$ % ] catch +|[ % fail$ ] try +|[ dup throw ] catch +|[ x$ 3 and throw % ] catch -|3 retry$\
         |[ [ % fail$ ] [ x$ 1 + 'x$ set ] finally ] catch +|[ % ] [ y$ % 'y$ set ] finally\
         |[ [ % ] [ y$ fail$ drop ] finally ] try +|dup 'x$ [ x$ + % ] with\
         |[ # 'gain$ [ gain$ + fail$ ] with ] catch + gain$ +|[ % ] exclusively\
         |[ [ fail$ ] exclusively ] catch +|[ [ fail$ % ] catch throw % ] catch +\
         |[ [ fail$ ] catch dup [ 1 + ] when throw ] catch +|0 throw|fail$",
        &[Number],
        &[Number],
    ),
    (
        "[ x$ # + 'x$ set ] finally|exclusively|# 'y$ rot with|try +",
        &[Number, Quotation],
        &[Number],
    ),
    ("? [ % fail$ ] [ % ] choose", &[Number], &[Quotation]),
];

const STRINGS: &[Step] = &[
    ("3 and names$ swap q@|? \"odd\" text$ choose", &[Number], &[String]),
    ("hash$|\"odd\" s.=|mark >r s.keep hash$ r> release|dup s.emit s.len", &[String], &[Number]),
    (
        "s.=|mark >r s.concat hash$ r> release|mark >r s.concat text$ s.= r> release",
        &[String, String],
        &[Number],
    ),
    (
        "mark >r n>s hash$ r> release|mark >r n>hexs hash$ r> release|mark swap n>s s.len swap release\
         |mark >r n>s \"7\" s.= r> release|mark >r dup n>s swap n>hexs s.concat hash$ r> release\
         |mark >r 7 and bytes$ b.addr swap s.pack hash$ r> release\
         |pad.reset dup pad.emit 7 rshift pad.emit mark >r pad.pack hash$ r> release",
        &[Number],
        &[Number],
    ),
];

const PATCHES: &[Step] = &[
    (
        "'leaf$ & def|'gain$ # swap set|'hook$ [ 'leaf$ [ # xor ] def ] def|'leaf$ k[number] sig",
        &[],
        &[],
    ),
    ("# slots$ 1 q@ set|0 ms|[ 1 2 ] q.len drop", &[], &[]),
    (
        "dup 3 and 0= [ slots$ 0 q@ [ 2 - ] def ] when|leaf$ slots$ 0 q@ & def leaf$|dup & mend$ leaf$\
         |3 [ leaf$ dup & mend$ % ] times|[ leaf$ dup & mend$ fail$ leaf$ ] catch + leaf$\
         |leaf$ & slots$ 0 q@ far-set$ leaf$|3 [ leaf$ slots$ 0 q@ & def ] rep$\
         |& 'leaf$ [ leaf$ % ] with leaf$|'leaf$ get >r & slots$ 0 q@ set leaf$ r> slots$ 0 q@ set leaf$\
         |& 'negate [ negate % ] with negate|'min get 'max [ # max % ] with # max\
         |[ [ gain$ + # slots$ 1 q@ set gain$ + ] twice$ ] catch +",
        &[Number],
        &[Number],
    ),
];

const EVENTS: &[Step] = &[
    ("kick$", &[], &[]),
    ("settle$|settle$|ticks.us ticks.us swap - 0 <", &[], &[Number]),
    (
        "kick$ % settle$ +|kick$ 9 [ 3 * x$ + ] times|kick$ 5 & rep$|3 [ kick$ % ] times",
        &[Number],
        &[Number],
    ),
];

/// What a handler does. It must not look below its own values, where native code keeps none.
const ACTIONS: &str = "|x$ 1 + 'x$ set|y$ leaf$ 'y$ set|# cells$ 2 a! # few$ 1 b!|text$ 'any$ set|x$ .\
    |'leaf$ & def|# 'gain$ set|& 'hook$ set|slots$ 0 q@ & def|# slots$ 1 q@ set|x$ fail$ 'y$ set|#\
    |4 [ x$ 3 * 1 + 'x$ set ] times|mark x$ n>s hash$ 'y$ set release";

const FRESH: &[Step] = &[
    ("x$ n>s|text$ s.keep|\"a\" text$ s.concat", &[], &[String]),
    ("6 buffer|4 buffer # over 1 b!", &[], &[Buffer]),
    ("8 array", &[], &[Array]),
    ("# 1 q.pack|[ 0 ] pat", &[], &[Any]),
];

/// Each releases the open region, with the top value in one place or another.
const RELEASES: &str = "close$|region$ release|far-close$|>r close$ r>|[ close$ ] dip|2 [ close$ ] times\
    |[ close$ 5 throw ] catch drop|[ >r close$ r> drop 0 1 throw ] catch drop|dup 'kept$ set close$\
    |dup 'kept$ set far-close$ [ kept$ drop ] catch .|x$ 1 and [ close$ ] [ far-close$ ] choose call";
const RELEASES_BY_HANDLERS: &str = "[ close$ ] fire$|>r [ far-close$ ] fire$ r>\
    |listening$ [ 0 'reaped$ set 19 toggle$ [ reaped$ 0= ] [ ] while ] when\
    |listening$ [ 0 'reaped$ set 19 toggle$ [ 1 ms reaped$ 0= ] [ ] while ] when\
    |listening$ [ >r 0 'reaped$ set 19 toggle$ [ reaped$ 0= ] [ 0 ms ] while r> ] when";

impl Generator {
    pub(super) fn dynamic(&mut self, code: &mut Code, stack: &mut Stack) {
        let theme = self.themes[self.rng.usize(..self.themes.len())];
        match theme {
            Theme::Regions if self.may_nest() => self.region(code, stack),
            Theme::Events if self.one_in(2) => self.event(code),
            Theme::Patches if self.may_nest() && self.one_in(5) => self.redefinition(code),
            theme => self.step(theme.steps(), code, stack),
        }
    }

    /// A timer takes a millisecond, which is long in an emulator.
    fn event(&mut self, code: &mut Code) {
        let cause = if self.repeats == 1 && self.one_in(6) { "alarm$" } else { "fire$" };
        self.cost += 40 * self.repeats;
        code.push(format!("[ {} ] {cause}", self.fill(ACTIONS)));
    }

    /// Objects are made, mingle with the stack, and are released wherever they have got to.
    fn region(&mut self, code: &mut Code, stack: &mut Stack) {
        let before = stack.clone();
        self.nesting += 1;
        let mut inside = Code::default();
        for _ in 0..self.rng.usize(1..3) {
            self.step(FRESH, &mut inside, stack);
        }
        inside.append(self.steps(stack, 4));
        self.step(FRESH, &mut inside, stack);

        let by_handler = self.themes.contains(&Theme::Events) && self.one_in(2);
        let release = self.either(if by_handler { RELEASES_BY_HANDLERS } else { RELEASES });
        let open = if by_handler { "arm$ open$" } else { "open$" };
        let reuse = self.either("||9 array drop close$");
        if self.one_in(2) {
            // The stale values are used as if they were sound.
            let after = self.block(&stack.clone(), &before, 4);
            code.nest(format!("[ {open} % {release} {reuse} % ] catch"), vec![inside, after]);
            *stack = [before, vec![Number]].concat();
        } else {
            code.nest(format!("{open} % {release} {reuse}"), vec![inside]);
            let objects = stack.iter_mut().filter(|it| matches!(it, String | Buffer | Array));
            objects.for_each(|stale| *stale = Any);
        }
        self.nesting -= 1;
    }

    /// A new body for an earlier word. Like the old, it calls only words that are earlier still.
    fn redefinition(&mut self, code: &mut Code) {
        let later = self.words.split_off(self.rng.usize(..self.words.len()));
        let word = &later[0];
        if !self.words.is_empty() {
            self.nesting += 1;
            let body = self.block(&word.inputs, &word.outputs, 4);
            self.nesting -= 1;
            code.nest(format!("'{} [ % ] def", word.name), vec![body]);
        }
        self.words.extend(later);
    }
}

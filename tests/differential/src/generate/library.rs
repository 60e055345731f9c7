//! Definitions that steps take for granted. A program gets those that it mentions.

use super::Generator;
use std::collections::HashSet;

/// The names that a line defines, and the line. Each may mention only those above it.
const LIBRARY: &[(&str, &str)] = &[
    ("hook$", "'hook$ [ 2 + ] def"),
    ("twice$", ": twice$ dup >r call r> call ;"),
    ("each$", ": each$ swap [ dup 0 > ] [ 1 - 2dup >r >r swap call r> r> ] while 2drop ;"),
    // Too large to inline.
    ("bulk$", ": bulk$ ^ ;"),
    ("far$", ": far$ swap ^ swap call ;"),
    ("far-pass$", ": far-pass$ y$ ^ 'y$ set ;"),
    ("far-set$", ": far-set$ y$ ^ 'y$ set set ;"),
    // Code as a value.
    ("other$", ": other$ 5 xor ;"),
    ("ref$", "'ref$ 'leaf$ def"),
    ("holder$", "'holder$ [ & ] def"),
    ("functions$", ": functions$ [ & & & & ] ;"),
    ("callees$", ": callees$ [ leaf$ 'hook$ & other$ ] ;"),
    ("mixed$", ": mixed$ [ # \"two\" [ 3 ] 'x$ ] ;"),
    ("shapes$", ": shapes$ [ [ drop 0 ] [ 1 ] [ dup # + 2 ] [ # # 3 ] ] ;"),
    ("makers$", ": makers$ [ [ # + ] [ drop text$ ] [ drop few$ ] [ unit$ tag ] ] ;"),
    (
        "sum$",
        ": sum-on$ dup 0 > [ 1 - >r + r> sum-on$ ] [ drop ] if ; : sum$ 3 and 0 swap sum-on$ ;",
    ),
    ("rep$", ": rep$ over 0 > [ dup >r swap >r call r> 1 - r> rep$ ] [ 2drop ] if ;"),
    ("tree$", ": tree$ over 0 > [ swap 1 - swap 2dup >r >r tree$ r> r> tree$ ] [ nip call ] if ;"),
    ("nest$", ": nest$ over 0 > [ swap 1 - swap dup >r nest$ r> call ] [ 2drop ] if ;"),
    ("apply$", ": apply$ ( x f -- y ) x f 1 1 raw x + ;"),
    ("first-of$", ": first-of$ 1 and [ & ] [ 'leaf$ ] if ;"),
    // Each counts its top input down, and ends in a call through a slot.
    (
        "ping$ pong$ next$ then$",
        ": ping$ dup 0 > [ 'pong$ get 'next$ set 1 - swap # + swap next$ ] [ drop ] if ; \
         : pong$ dup 0 > [ 1 - swap 3 * swap dup 2 and 'ping$ 'pong$ choose 'then$ set then$ call ] [ drop ] if ; \
         'next$ 'ping$ get def 'then$ 'ping$ def",
    ),
    // Slots as values.
    ("z$", "'z$ 11 def"),
    ("variables$", ": variables$ [ 'x$ 'y$ 'z$ 'gain$ ] ;"),
    ("add-to$", ": add-to$ dup get rot + swap set ;"),
    (
        "mend$",
        ": mend-now$ 'leaf$ swap def ; : mend$ swap 1 and [ mend-now$ 0 ] [ drop 1 ] if drop ;",
    ),
    // The auxiliary stack.
    ("stash$ unstash$", ": stash$ >r ; : unstash$ r> ;"),
    ("far-stash$", ": far-stash$ ^ >r ;"),
    ("trade$", ": trade$ r> swap >r ;"),
    (
        "bury$ dig$",
        ": bury$ dup 0 > [ over >r 1 - swap 3 * swap bury$ ] [ drop ] if ; : dig$ dup 0 > [ swap r> + swap 1 - dig$ ] [ drop ] if ;",
    ),
    // Errors.
    ("fail$", ": fail$ dup 3 and 0= [ dup 4 rshift 7 and throw ] when ;"),
    (
        "retry$",
        ": retry$ dup 0 > [ >r [ fail$ ] try [ r> drop ] [ 1 + r> 1 - retry$ ] if ] [ drop ] if ;",
    ),
    // Strings and regions. Marks are addresses, so they stay where nothing can print them.
    (
        "hash$",
        ": hash$ 0 0 3 p[c b a c] perm s.len [ 3 p[c b a c a] perm s@ rot 31 * + swap 1 + ] times drop nip ;",
    ),
    ("names$", ": names$ [ \"on\" \"off\" \"\" \"odd\" ] ;"),
    (
        "open$ close$ region$",
        "'region$ 0 def : open$ mark 'region$ set ; : close$ region$ release ;",
    ),
    ("far-close$", ": far-close$ y$ ^ 'y$ set close$ ;"),
    ("kept$", "'kept$ 0 def"),
    // Events. Each is raised by the program, which then waits for it, unless handlers are held.
    ("listening$", ": listening$ true events.hold dup events.hold drop 0= ;"),
    ("toggle$", ": toggle$ dup gpio.read 0= gpio.write ;"),
    ("action$ heard$ hear$", "'action$ [ ] def 'heard$ 0 def : hear$ 1 'heard$ set action$ ;"),
    ("await$", ": await$ ~ ;"),
    (
        "fire$",
        ": on-edge$ drop hear$ ; : fire$ 'action$ set listening$ [ 0 'heard$ set 20 1 gpio.mode \
         20 3 'on-edge$ gpio.on 20 toggle$ await$ 20 gpio.off ] when ;",
    ),
    (
        "alarm$",
        ": on-time$ 'on-time$ every.off hear$ ; : alarm$ 'action$ set listening$ [ 0 'heard$ set \
         1 'on-time$ every await$ ] when ;",
    ),
    (
        "arm$ reaped$",
        "'reaped$ 0 def : reap$ drop close$ 6 buffer 255 over 1 b! drop 1 'reaped$ set ; \
         : arm$ 19 1 gpio.mode 19 3 'reap$ gpio.on ;",
    ),
    // This handler runs at any safe point before the next `settle$`, and only that reads its work.
    (
        "kick$ settle$",
        "'sent$ 0 def 'served$ 0 def 'noise$ 1 def \
         : on-kick$ noise$ + 3 [ 5 * 7 / # xor ] times 'noise$ set served$ 1 + 'served$ set ; \
         : settle$ listening$ [ [ served$ sent$ <> ] [ ] while noise$ ] [ 0 ] if ; \
         : kick$ listening$ [ settle$ drop sent$ 1 + 'sent$ set 21 1 gpio.mode 21 3 'on-kick$ gpio.on 21 toggle$ ] when ;",
    ),
];

/// Each waits for `heard$`, at a different kind of safe point.
const WAITS: &str = "[ heard$ 0= ] [ ] while|[ heard$ 0= ] [ 0 ms ] while|heard$ 0= [ await$ ] when\
    |[ heard$ 0= ] [ 1 ms ] while|[ [ true ] [ heard$ throw ] while ] catch drop\
    |[ 30000 [ heard$ throw ] times ] try [ await$ ] when";
/// The steps in a word that is too large to inline.
const BULK: usize = 24;

fn names_in(text: &str) -> impl Iterator<Item = String> {
    text.split([' ', '\'']).filter(|word| word.ends_with('$')).map(str::to_owned)
}

impl Generator {
    /// The lines that `text` needs.
    pub(super) fn library(&mut self, text: &str) -> Vec<String> {
        let (mut lines, mut mentioned) = (Vec::new(), HashSet::new());
        mentioned.extend(names_in(text));
        for (names, line) in LIBRARY.iter().rev() {
            if names.split(' ').any(|name| mentioned.contains(name)) {
                let bulk: Vec<_> =
                    (0..BULK).map(|_| self.fill("3 * # +|dup 2 rshift xor|# xor 5 *")).collect();
                let line = line.replace('^', &bulk.join(" ")).replace('~', self.either(WAITS));
                lines.push(self.fill(&line));
                mentioned.extend(names_in(&line));
            }
        }
        lines.reverse();
        lines
    }
}

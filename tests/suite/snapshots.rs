//! Snapshots, on a mock board. What they do on a Pico is in `snapshots_on_pico`.

use frothc_tests::mock::{Chip, Firmware, Mock};
use frothc_tests::repository;

const BANK: usize = 1024;

const BASE: &str = r#"
'gain 3 def
'pin kind
: scale ( n -- n ) gain * ;
: greeting "hello" ;
: chooser [ 1 + ] [ 1 + ] ;
'table 4 array def  7 table 0 a!
'log 8 buffer def
'closure 2 buffer 1 q.pack def
"#;

/// One of everything that a snapshot can hold.
const OVERLAY: &str = r#"
: hypot ( x y -- d ) x x * y y * + sqrt ;
: even? dup 0= [ drop true ] [ 1 - odd? ] if ;
: odd? dup 0= [ drop false ] [ 1 - even? ] if ;
: garbage "never saved" ; : garbage 1 ;
: shuffle 3 p[c a b] perm 2 p[1 0] perm ;
'gain -9 def  'most 32767 def  'least -32768 def
'shared "a\0b" def  'again shared def  'twin "a\0b" def
'samples 5 array def  -300 samples 1 a!  'wrapped samples 'scale 2 q.pack def
'bytes 3 buffer def  255 bytes 2 b!  'empty 0 buffer def
'bus kind  'led 5 pin tag def  'wire bytes bus tag def
: light drop ; 'light k[pin] sig  'scale k[number] sig  'later 2 1 arity!
'plus '+ get def  'old-scale 'scale get def  'message greeting def  'second chooser nip def
11 table 3 a!  0 table 0 a!  'alias log def  5 closure 1 b!
"#;

fn check_overlay<const BITS: u32>(mock: &mut Mock<BITS>) {
    mock.expect("3 4 hypot 7 odd? garbage 1 2 3 shuffle", "[5 -1 1 1 2 3]")
        .expect("'hypot see", ": hypot ( x y -- d ) x x * y y * + sqrt ;\n[]")
        .expect("'shuffle see", ": shuffle 3 p[c a b] perm 2 p[1 0] perm ;\n[]")
        .expect("2 scale most least", "[-18 32767 -32768]")
        .expect("shared shared again = shared twin =", r#"["a\0b" -1 0]"#)
        .expect("samples 1 a@ samples a.len wrapped swap samples =", "[-300 5 <s:scale> -1]")
        .expect("bytes 2 b@ bytes 0 b@ empty wire bytes =", "[255 0 <b:0> -1]")
        .expect("led light 'wire see", "'wire bytes bus tag def\n[]")
        .expect_error("5 light", "ERR.TYPE")
        .expect_error("wire light", "ERR.TYPE")
        .expect("'scale see", ": scale ( n -- n ) gain * ;\n'scale k[number] sig\n[]")
        .expect(": uses ( a -- b ) a a later ;", "ok")
        .expect("1 2 plus 'old-scale get 'scale get = message greeting =", "[3 -1 -1]")
        .expect("chooser 'second get = swap 'second get =", "[-1 0]")
        .expect("table 0 a@ table 3 a@ alias log = closure 1 b@", "[0 11 -1 5]")
        .expect("'new kind new bus = new pin =", "[0 0]");
}

/// The storage after typing `overlay` at a firmware built from `base`, and saving.
fn saved<const BITS: u32>(base: &str, overlay: &str) -> Chip {
    Firmware::<BITS>::new(base).boot(&Chip::flash(BANK)).enter(overlay).enter("save").chip().clone()
}

#[test]
fn everything_survives_a_reboot_and_a_second_save() {
    fn check<const BITS: u32>() {
        let firmware = Firmware::<BITS>::new(BASE);
        let first = saved::<BITS>(BASE, OVERLAY);
        assert!(!first.bytes.windows(5).any(|bytes| bytes == b"never"));
        let mut mock = firmware.boot(&first);
        assert_eq!(mock.said_at_boot, "");
        let second = mock.enter("save").chip().clone();
        check_overlay(&mut mock);
        check_overlay(&mut firmware.boot(&second));
    }
    check::<16>();
    check::<32>();
}

#[test]
fn everything_survives_a_firmware_in_which_it_all_moved() {
    let moved =
        format!("'first kind 'extra 3 buffer def : other \"x\" [ 2 ] ; : hello 1 ;\n{BASE}");
    let mut mock = Firmware::<32>::new(&moved).boot(&saved::<32>(BASE, OVERLAY));
    assert_eq!(mock.said_at_boot, "");
    check_overlay(&mut mock);
}

/// A failure means that the format has changed, and so must its version.
#[test]
fn an_image_of_version_1_still_loads() {
    let image = std::fs::read(repository("tests/fixtures/snapshot-v1.bin")).unwrap();
    let mut chip = Chip::flash(BANK);
    chip.bytes[..image.len()].copy_from_slice(&image);
    check_overlay(&mut Firmware::<32>::new(BASE).boot(&chip));
}

#[test]
fn the_example_of_the_format_restores_as_described() {
    let page = std::fs::read_to_string(repository("docs/snapshots.md")).unwrap();
    let example = page.split("\n### ").find(|part| part.starts_with("An example")).unwrap();
    let cells = example.lines().filter_map(|row| row.strip_prefix("| `")?.split('`').next());
    let bytes =
        cells.flat_map(str::split_whitespace).map(|byte| u8::from_str_radix(byte, 16).unwrap());
    let (image, mut chip) = (Vec::from_iter(bytes), Chip::flash(BANK));
    assert!(example.contains(&format!("writes {} bytes", image.len())));
    chip.bytes[..image.len()].copy_from_slice(&image);
    let source = example.split("```").nth(1).unwrap().strip_prefix("froth\n").unwrap();
    Firmware::<32>::new(BASE).boot(&chip).expect("'limit see 'half see", &format!("{source}[]"));
}

#[test]
fn what_the_new_firmware_lacks_comes_back_as_a_copy() {
    let mut mock = Firmware::<32>::new("").boot(&saved::<32>(BASE, OVERLAY));
    assert!(
        mock.said_at_boot.ends_with("dropped the saved contents of a buffer or array in closure")
    );
    mock.expect("2 old-scale message 4 second", r#"[-18 "hello" 5]"#)
        .expect("table 3 a@ alias log = led light", "[11 -1]")
        .expect_error("5 light", "ERR.TYPE");
}

#[test]
fn one_line_names_the_words_that_hide_new_ones() {
    let old = ": a 1 ; : b [ 2 ] ; : c 3 ; : d 4 ; 't 2 array def";
    let new = ": a 1 ; : b [ 20 ] ; : c 33 ; : d 44 ; : e 5 ; 't 3 array def";
    let chip = saved::<32>(old, ": a 6 ; : b 7 ; : c 33 ; : e 8 ; 9 t 1 a!");
    let mut mock = Firmware::<32>::new(new).boot(&chip);
    assert_eq!(mock.said_at_boot, "warning: the snapshot hides this firmware's new t b e");
    mock.expect("a b c d e t 1 a@ t a.len", "[6 7 33 44 8 9 3]");
    assert!(mock.ask("'c slot-info").contains("base"), "a patch that was built in is dropped");
    assert_eq!(Firmware::<32>::new(new).boot(mock.enter("save").chip()).said_at_boot, "");
}

#[test]
fn restore_and_wipe_replace_the_overlay() {
    let firmware = Firmware::<16>::new(BASE);
    let mut mock = firmware.boot(&Chip::eeprom(BANK));
    let free = mock.ask("free");
    mock.enter(": kept 1 ;")
        .expect_error("restore", "ERR.SNAP.NONE")
        .expect("kept save", "[1]")
        .enter(": kept 2 ; : extra 3 ; : dup 4 ; 'gain 5 def 1 table 0 a!")
        .expect("8 restore kept dup gain table 0 a@", "[8 1 1 3 7]")
        .expect_error("extra", "ERR.UNDEF")
        .expect("wipe free", &free)
        .expect_error("kept", "ERR.UNDEF")
        .expect_error("restore", "ERR.SNAP.NONE");
    firmware.boot(mock.chip()).expect_error("kept", "ERR.UNDEF");
}

#[test]
fn running_words_and_stacked_values_outlive_restore_and_wipe() {
    let mut mock = Firmware::<16>::new("").boot(&Chip::eeprom(BANK));
    mock.enter(": v [ \"saved\" ] call ; save")
        .enter(": v \"live\" ; : f v restore [ v \"mine\" ] call ;")
        .expect("f", r#"["live" "saved" "mine"]"#)
        .expect("'unsaved restore", "[<s:unsaved>]")
        .expect("\"kept\" [ drop restore 1 throw ] catch", r#"["kept" 1]"#)
        .expect("2000 [ restore ] times v", r#"["saved"]"#)
        .expect_error("restore 1 0 /", "ERR.DIVZERO")
        .expect("\"overwrites what was freed\" drop v", r#"["saved"]"#)
        .expect_error("wipe mark : w \"x\" ; save restore release", "ERR.REGION")
        .expect(": g wipe \"still here\" [ v ] catch ; g", r#"["still here" 3]"#);
}

#[test]
fn a_failed_line_that_freed_heap_keeps_what_it_then_defined() {
    for freeing in ["wipe", "m release"] {
        for length in 0..40 {
            Firmware::<16>::new("")
                .boot(&Chip::eeprom(BANK))
                .enter(&format!("'m mark def 'old {length} buffer def"))
                .expect_error(&format!("{freeing} : f \"kept\" ; 1 0 /"), "ERR.DIVZERO")
                .expect("\"over\" drop f", r#"["kept"]"#);
        }
    }
}

#[test]
fn a_long_chain_of_quotations_needs_no_recursion() {
    let firmware = Firmware::<32>::new("");
    let mut mock = firmware.boot(&Chip::eeprom(4096));
    mock.enter("'list 42 200 [ 1 q.pack ] times def save");
    firmware.boot(mock.chip()).expect("'list get 200 [ call ] times", "[42]");
}

#[test]
fn a_power_cut_at_any_byte_leaves_the_old_snapshot_or_the_new() {
    let firmware = Firmware::<16>::new("'t 2 array def");
    let version = |n: usize| format!(": v {n} \"{}\" s.len ; {n} t 1 a! save", "x".repeat(40 * n));
    let answer = |n: usize| format!("[{n} {} {n}]", 40 * n);
    for mut chip in [Chip::flash(256), Chip::eeprom(256)] {
        for n in 1..=4 {
            let whole = firmware.boot(&chip).enter(&version(n)).chip().clone();
            let mut outcomes = Vec::new();
            for cut in (0..=whole.changes).flat_map(|at| [(at, 0xFF), (at, 0x2D)]) {
                let mut mock = firmware.boot(&chip);
                mock.vm.board.chip.cut = Some(cut);
                mock.ask(&version(n));
                let mut mock = firmware.boot(mock.chip());
                let found = mock.ask("v t 1 a@");
                let old = if n == 1 { found.contains("ERR.UNDEF") } else { found == answer(n - 1) };
                assert!(old || found == answer(n), "save {n}, cut {cut:?}: {found}");
                // Only half a seal looks like damage.
                assert!(
                    mock.said_at_boot.is_empty() || cut == (whole.changes - 1, 0x2D),
                    "{cut:?}"
                );
                outcomes.push(old);
            }
            assert!(outcomes[0] && !outcomes[outcomes.len() - 1]);
            chip = whole;
        }
        for cut in 0..firmware.boot(&chip).enter("wipe").chip().changes {
            let mut mock = firmware.boot(&chip);
            mock.vm.board.chip.cut = Some((cut, 0xFF));
            mock.ask("wipe");
            let found = firmware.boot(mock.chip()).ask("v t 1 a@");
            assert!(found == answer(4) || found.contains("ERR.UNDEF"), "wipe, cut {cut}: {found}");
        }
    }
}

/// The size of the snapshot in the first bank.
fn size(chip: &Chip) -> usize {
    14 + usize::from(u16::from_le_bytes([chip.bytes[6], chip.bytes[7]]))
}

#[test]
fn damage_to_any_byte_is_named_and_the_system_works() {
    let firmware = Firmware::<16>::new("");
    let good = saved::<16>("", ": v 1 ;");
    for at in 0..size(&good) {
        let mut chip = good.clone();
        chip.bytes[at] ^= 0x10;
        let mut mock = firmware.boot(&chip);
        let name = if matches!(at, 2 | 3) { "ERR.SNAP.FORMAT" } else { "ERR.SNAP.CRC" };
        assert!(mock.said_at_boot.contains(name), "byte {at}: {}", mock.said_at_boot);
        mock.enter(": w 2 ;").expect_error("restore", name).expect("w save", "[2]");
        let mut mock = firmware.boot(mock.chip());
        assert_eq!((mock.ask("w").as_str(), mock.said_at_boot.as_str()), ("[2]", ""));
    }
}

#[test]
fn a_damaged_snapshot_gives_way_to_the_one_before() {
    let firmware = Firmware::<16>::new("");
    let mut chip = firmware.boot(&saved::<16>("", ": v 1 ;")).enter(": v 2 ; save").chip().clone();
    chip.bytes[BANK + 16] ^= 1;
    let mut mock = firmware.boot(&chip);
    assert!(mock.said_at_boot.contains("previous snapshot after error 21 ERR.SNAP.CRC"));
    mock.expect("v save", "[1]");
    assert_eq!(mock.chip().bytes[..BANK], chip.bytes[..BANK], "the good bank is left alone");
}

#[test]
fn a_malformed_body_with_a_good_crc_does_no_harm() {
    let firmware = Firmware::<16>::new(BASE);
    let good = saved::<16>(BASE, OVERLAY);
    let mut refused = 0;
    for (at, flip) in (14..size(&good)).flat_map(|at| [(at, 0x01), (at, 0x60), (at, 0x9F)]) {
        let mut chip = good.clone();
        chip.bytes[at] ^= flip;
        let covered = [&chip.bytes[14..size(&good)], &chip.bytes[..10]].concat();
        chip.bytes[10..14].copy_from_slice(&crc32fast::hash(&covered).to_le_bytes());
        let mut mock = firmware.boot(&chip);
        assert!(!mock.said_at_boot.contains("ERR.SNAP.CRC"));
        if mock.said_at_boot.contains("ERR.SNAP.") {
            refused += 1;
            mock.expect("2 scale table 0 a@", "[6 7]").expect_error("hypot", "ERR.UNDEF");
        }
    }
    assert!(refused > 100);
}

#[test]
fn what_does_not_fit_is_refused_and_nothing_is_lost() {
    let firmware = Firmware::<16>::new("");
    let mut mock = firmware.boot(&saved::<16>("", ": v 1 ;"));
    mock.enter("'big 2000 buffer def 1 big 1999 b!")
        .expect_error("save", "ERR.SNAP.OVERFLOW")
        .expect("big 1999 b@", "[1]")
        .enter(&format!("'big 0 def '{} 1 def", "n".repeat(64)))
        .expect_error("save", "ERR.SNAP.NONPERSIST");
    firmware.boot(mock.chip()).expect("v", "[1]");

    let chip = saved::<16>("", "'big 20000 buffer def");
    let mut mock = Firmware::<16>::new("'other 20000 buffer def").boot(&chip);
    assert!(mock.said_at_boot.contains("ERR.SNAP.OVERFLOW"), "{}", mock.said_at_boot);
    mock.expect("other b.len", "[20000]");
    assert!(Firmware::<32>::new("").boot(&chip).said_at_boot.contains("ERR.SNAP.FORMAT"));
}

#[test]
fn storage_that_does_not_take_a_write_is_an_error() {
    let mut mock = Firmware::<16>::new("").boot(&Chip::eeprom(BANK));
    mock.vm.board.chip.cut = Some((3, 0xFF));
    mock.expect_error(": v 1 ; save", "ERR.SNAP.IO").expect("v", "[1]");
}

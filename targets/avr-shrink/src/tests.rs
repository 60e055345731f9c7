//! Each pass, by an input and the output that it should give.
//!
//! A program is written here as `name: instruction; instruction; .Llabel:; ...`, a line for each
//! function. The first function is exported, so its callers are unknown.

use crate::clobbers::Clobbers;
use crate::instruction::{CALLER_SAVED, Inst, Op, Set, one, pair};
use crate::listing::{Function, Line, Listing};
use crate::liveness::Liveness;
use crate::{Sharing, coalesce, jumps, order, outcomes, outline, peephole, place, shrink, values};

/// As LLVM would print it.
fn assembly(program: &str) -> String {
    let mut text = String::new();
    for (index, function) in program.lines().map(str::trim).enumerate() {
        let (name, body) = function.split_once(": ").unwrap();
        if index == 0 {
            text += &format!("\t.globl\t{name}\n");
        }
        text += &format!("\t.type\t{name},@function\n{name}:\n");
        text.extend(body.split("; ").map(|line| line.replacen(' ', "\t", 1) + "\n"));
        text += &format!("\t.size\t{name}, 0\n");
    }
    text
}

fn parse(program: &str) -> Listing {
    let mut listing = Listing::parse(assembly(program).leak()).unwrap();
    listing.functions.iter_mut().for_each(Function::strip_frame);
    listing
}

fn show(listing: &Listing) -> String {
    let line = |line: &Line| match line {
        Line::Label(label) => format!("{label}:"),
        Line::Inst(inst) => inst.to_string().replace('\t', " ").trim_end().to_owned(),
    };
    let function = |function: &Function| {
        let lines: Vec<_> = function.lines.iter().map(line).collect();
        format!("{}: {}", function.name, lines.join("; "))
    };
    listing.functions.iter().map(function).collect::<Vec<_>>().join("\n")
}

#[track_caller]
fn check(pass: impl Fn(&mut Listing), before: &str, after: &str) {
    let mut listing = parse(before);
    pass(&mut listing);
    assert_eq!(show(&listing), after.lines().map(str::trim).collect::<Vec<_>>().join("\n"));
}

#[track_caller]
fn check_unchanged(pass: impl Fn(&mut Listing), program: &str) {
    check(pass, program, program);
}

fn each(pass: fn(&mut Function)) -> impl Fn(&mut Listing) + Copy {
    move |listing| listing.functions.iter_mut().for_each(pass)
}

fn with_liveness(pass: fn(&mut Function, &[Set])) -> impl Fn(&mut Listing) + Copy {
    move |listing| {
        let liveness = Liveness::new(listing);
        for function in &mut listing.functions {
            pass(function, &liveness.before_each(function));
        }
    }
}

/// So many instructions that differ, and that no pass can take away.
fn filler(count: usize) -> String {
    (0..count).map(|index| format!("out {}, r{}; ", index % 60, 2 + index / 60 % 26)).collect()
}

#[test]
fn instructions_print_as_they_were_read() {
    for text in ["ld\tr24, X+", "st\t-Z, r1", "ldd\tr2, Y+63", "sts\tname+1, r3", "lpm\tr0, Z"] {
        assert_eq!(Inst::parse(text).unwrap().to_string(), text);
    }
    assert_eq!(Inst::parse("ldi\tr30, lo8_gs(f)").unwrap().to_string(), "ldi\tr30, lo8(gs(f))");
    assert_eq!(Inst::parse("rcall\tf").unwrap(), Inst::to(Op::Call, "f"));
}

#[test]
fn an_unknown_instruction_is_refused() {
    let error = shrink(&assembly("f: spm Z; ret"), Sharing::Nothing).unwrap_err();
    assert!(error.to_string().contains("unknown AVR instruction `spm"), "{error}");
}

const FRAMED: &str = "f: push r16; push r17; push r28; push r29; in r28, 61; in r29, 62; \
    sbiw r28, 2; in r0, 63; cli; out 62, r29; out 63, r0; out 61, r28; \
    mov r16, r24; std Y+1, r16; call g; \
    adiw r28, 2; in r0, 63; cli; out 62, r29; out 63, r0; out 61, r28; \
    pop r29; pop r28; pop r17; pop r16; ret";

#[test]
fn a_frame_comes_off_and_goes_back_with_only_what_is_changed() {
    check(|_| {}, FRAMED, "f: mov r16, r24; std Y+1, r16; call g; ret");
    let expected = FRAMED.replace("push r17; ", "").replace("pop r17; ", "");
    let expected = expected.replace("out 63, r0; out 61, r28", "out 61, r28; out 63, r0");
    check(each(Function::restore_own_frame), FRAMED, &expected);
}

#[test]
fn a_function_that_passes_arguments_on_the_stack_keeps_its_shape() {
    let program = "f: push r16; ldi r16, 1; push r16; call g; pop r0; pop r16; ret";
    check_unchanged(each(jumps::jump_to_last_callees), program);
    assert!(parse(program).functions[0].rigid);
}

#[test]
fn a_call_changes_only_what_its_callee_and_theirs_write() {
    let listing = parse("f: call g; ret\ng: ldi r18, 1; call h; ret\nh: ldi r20, 1; ret");
    let changed = |name| Clobbers::new(&listing).of_call(Inst::to(Op::Call, name));
    let registers = pair(18) | pair(20) | pair(24);
    assert_eq!(changed("g") & registers, one(18) | one(20));
    assert_eq!(changed("h") & registers, one(20));
    assert_eq!(changed("elsewhere"), CALLER_SAVED);
}

#[test]
fn liveness_crosses_calls_both_ways() {
    check(
        with_liveness(peephole::apply),
        "f: ldi r22, 1; ldi r20, 2; call inner; sts x, r24; call abort
         inner: mov r24, r22; ldi r25, 0; ret",
        "f: ldi r22, 1; call inner; sts x, r24; call abort
         inner: mov r24, r22; ret",
    );
}

#[test]
fn values_that_are_already_there_are_not_made_again() {
    let reuse = |listing: &mut Listing| {
        let clobbers = Clobbers::new(listing);
        listing.functions.iter_mut().for_each(|function| values::reuse(function, &clobbers));
    };
    check(
        reuse,
        "f: ldi r18, 5; sts x, r18; ldi r18, 5; mov r20, r22; add r24, r20; mov r22, r20; ret",
        "f: ldi r18, 5; sts x, r18; mov r20, r22; add r24, r22; ret",
    );
    check(
        reuse,
        &FRAMED.replace("call g", "ldd r24, Y+1; ldd r22, Y+1; call g; ldd r22, Y+1"),
        "f: mov r16, r24; std Y+1, r24; mov r22, r16; call g; ldd r22, Y+1; ret",
    );
    check_unchanged(
        reuse,
        "f: ldi r18, 5; call g; ldi r18, 5; .La:; ldi r18, 5; dec r18; brne .La; ret",
    );
}

#[test]
fn peepholes_shorten() {
    for (before, after) in [
        ("ldi r26, 1", ""),
        ("mov r24, r12; mov r25, r13", "movw r24, r12"),
        ("clr r24; or r24, r22", "ldi r24, 0; or r24, r22"),
        ("ldi r24, 0; or r24, r22", "mov r24, r22"),
        ("cp r24, r1; cpc r25, r1; breq .La", "sbiw r24, 0; breq .La"),
        ("cpi r26, 9; cpc r27, r1; brlo .La", "sbiw r26, 9; brlo .La"),
        ("andi r26, 4; breq .La", "sbrs r26, 2; jmp .La"),
        ("dec r24; cpi r24, 0; brne .La", "dec r24; brne .La"),
        ("movw r26, r18; adiw r26, 3; movw r18, r26", "subi r18, 253; sbci r19, 255"),
        ("adiw r30, 4; ld r24, Z; ldd r25, Z+1", "ldd r24, Z+4; ldd r25, Z+5"),
        ("in r0, 63; adiw r30, 1; ld r24, Z+; out 63, r0", "adiw r30, 1; ld r24, Z+"),
        ("lds r26, x; lds r27, y; movw r24, r26", "lds r24, x; lds r25, y"),
        // What these would change is needed.
        ("andi r24, 4; breq .La", "andi r24, 4; breq .La"),
        ("cpi r24, 9; cpc r25, r1; brlo .La", "cpi r24, 9; cpc r25, r1; brlo .La"),
        ("dec r24; cpi r24, 0; brlo .La", "dec r24; cpi r24, 0; brlo .La"),
        ("ld r26, Z", "ld r26, Z"),
    ] {
        let program = |body: &str| format!("f: {body}; sts x, r1; .La:; ret").replace(": ; ", ": ");
        check(with_liveness(peephole::apply), &program(before), &program(after));
    }
}

#[test]
fn a_comparison_over_one_instruction_becomes_a_skip() {
    let pass = with_liveness(peephole::skip_if_equal);
    check(
        pass,
        "f: cp r2, r3; breq .La; sts x, r1; .La:; ret",
        "f: cpse r2, r3; sts x, r1; .La:; ret",
    );
    check_unchanged(pass, "f: cp r2, r3; breq .La; sts x, r1; .La:; adc r24, r1; ret");
}

#[test]
fn a_copy_goes_if_both_sides_can_share_a_register() {
    let pass = |listing: &mut Listing| {
        let liveness = Liveness::new(listing);
        listing.functions.iter_mut().for_each(|it| coalesce::coalesce(it, &liveness));
    };
    check(pass, "f: lds r26, x; inc r26; mov r24, r26; ret", "f: lds r24, x; inc r24; ret");
    check_unchanged(pass, "f: lds r26, x; mov r24, r26; inc r26; add r24, r26; ret");
}

#[test]
fn a_test_of_a_known_register_is_passed_by() {
    check(
        with_liveness(outcomes::settle),
        "f: ldi r26, 1; brlo .La; ldi r26, 0; .La:; cpi r26, 0; brne .Lb; sts x, r1; .Lb:; ret",
        "f: ldi r26, 1; brlo .Lsettled0; ldi r26, 0; .La:; cpi r26, 0; brne .Lb; sts x, r1; .Lsettled0:; .Lb:; ret",
    );
}

#[test]
fn jumps_are_threaded_turned_round_and_dropped() {
    let tidy = each(jumps::tidy);
    check(
        tidy,
        "f: breq .La; jmp .Lb; .La:; inc r24; jmp .Lc; dec r24; .Lb:; jmp .Lc; .Lc:; ret",
        "f: brne .Lc; inc r24; .Lc:; ret",
    );
    check_unchanged(tidy, "f: .La:; jmp .La");
    check_unchanged(tidy, "f: sbrc r2, 0; jmp .La; .La:; ret");
}

#[test]
fn a_last_call_becomes_a_jump() {
    let pass = each(jumps::jump_to_last_callees);
    check(pass, "f: call g; ret", "f: jmp g");
    check(pass, "f: sbrc r2, 0; call g; ret", "f: sbrc r2, 0; jmp g; ret");
}

#[test]
fn a_skipped_jump_over_one_instruction_goes() {
    check(
        each(jumps::skip_directly),
        "f: sbrc r2, 0; jmp .La; inc r24; .La:; ret",
        "f: sbrs r2, 0; inc r24; .La:; ret",
    );
}

#[test]
fn arms_that_end_alike_share_their_end() {
    check(
        each(jumps::merge_tails),
        "f: breq .La; inc r2; sts x, r2; jmp .Lb; .La:; dec r2; sts x, r2; .Lb:; ret",
        "f: breq .La; inc r2; jmp .Lmerged0; .La:; dec r2; .Lmerged0:; sts x, r2; .Lb:; ret",
    );
}

#[test]
fn functions_that_save_the_same_registers_share_a_prologue() {
    let epilogue = "pop r17; pop r16; pop r15; pop r14; ret";
    check(
        outline::share_prologues,
        "f: movw r14, r24; movw r16, r22; ret\ng: mov r15, r2; movw r16, r22; ret",
        &format!(
            "f: call prologue.0; movw r14, r24; movw r16, r22; {epilogue}
             prologue.0: pop r31; pop r30; push r14; push r15; push r16; push r17; ijmp
             g: call prologue.0; mov r15, r2; movw r16, r22; {epilogue}"
        ),
    );
}

#[test]
fn a_repeated_run_is_kept_once() {
    let run = "lds r2, x; lds r3, y; add r2, r3";
    check(
        outline::outline,
        &format!("f: {run}; inc r4; {run}; dec r4; ret"),
        &format!("f: call shared.0; inc r4; call shared.0; dec r4; ret\nshared.0: {run}; ret"),
    );
    check(
        outline::outline,
        &format!("f: inc r4; {run}; ret\ng: dec r4; {run}; ret"),
        &format!("f: inc r4; jmp .Ltail0\ng: dec r4; .Ltail0:; {run}; ret"),
    );
    let on_stack = "in r2, 61; in r3, 62; in r4, 61; in r5, 62";
    check_unchanged(outline::outline, &format!("f: {on_stack}; inc r4; {on_stack}; dec r4; ret"));
}

#[test]
fn functions_move_next_to_their_callers_and_run_on_into_them() {
    let mut listing = parse(&format!("f: inc r2; jmp h\ng: {}ret\nh: dec r2; ret", filler(50)));
    order::gather_functions(&mut listing, 20);
    place::fall_through(&mut listing);
    assert!(show(&listing).contains("f: inc r2\nh: dec r2; ret"), "{}", show(&listing));
}

#[test]
fn each_jump_gets_the_shortest_form_that_reaches() {
    let printed = |distance| {
        let listing = parse(&format!("f: breq .La; call g; {}.La:; ret\ng: ret", filler(distance)));
        let text = place::print(&listing).unwrap();
        let lines = text.lines().skip_while(|&line| line != "f:").skip(1);
        let lines: Vec<_> = lines.take_while(|line| !line.contains("out")).map(str::trim).collect();
        lines.join("; ").replace('\t', " ")
    };
    assert_eq!(printed(50), "breq .La; rcall g");
    assert_eq!(printed(70), "brne 1f; rjmp .La; 1:; rcall g");
    assert_eq!(printed(2100), "brne 1f; jmp .La; 1:; call g");
}

#[test]
fn far_branches_to_one_place_share_a_jump() {
    let far = filler(70);
    check(
        place::chain_branches,
        &format!("f: breq .La; brlo .La; {far}.La:; ret"),
        &format!("f: breq .Lvia0; brsh .Lpast1; .Lvia0:; jmp .La; .Lpast1:; {far}.La:; ret"),
    );
}

#[test]
fn unshared_functions_and_tables_get_sections_and_far_calls() {
    let tables =
        "\t.section\t.progmem.data,\"a\",@progbits\nfirst:\n\t.zero\t1\nsecond:\n\t.zero\t1\n";
    let program = assembly("f: call g; call g; ret\ng: sts x, r1; ret") + tables;
    let text = shrink(&program, Sharing::Nothing).unwrap();
    for part in [
        ".progmem.data.first,\"a\",@progbits\nfirst:",
        ".progmem.data.second,\"a\",@progbits\nsecond:",
        ".text.f,\"ax\",@progbits\n\t.type\tf, @function\nf:\n\tcall\tg\n",
        "\tjmp\tg\n",
        ".text.g,",
    ] {
        assert!(text.contains(part), "{part} is not in {text}");
    }
}

#[test]
fn the_output_does_not_depend_on_what_was_shrunk_before() {
    let run = "lds r2, x; lds r3, y; sts x, r3; sts y, r2";
    let program = assembly(&format!("f: {run}; sts z, r1; {run}; sts w, r1; ret"));
    let [first, second] = [(); 2].map(|()| shrink(&program, Sharing::Everywhere).unwrap());
    assert!(first.contains("shared."), "{first}");
    assert_eq!(first, second);
}

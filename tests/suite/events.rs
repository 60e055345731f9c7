//! Event handlers in the interpreter, on a mock board with a make-believe clock.

use frothc_tests::mock::{Chip, Firmware, Mock};

fn machine() -> Mock<16> {
    Firmware::new("'n 0 def : bump n 1 + 'n set ;").boot(&Chip::eeprom(256))
}

#[test]
fn a_timer_keeps_its_period_and_follows_a_patch_until_it_is_cancelled() {
    machine()
        .expect("10 'bump every 105 ms n", "[10]")
        .expect(": bump n 100 + 'n set ; 20 ms n", "[210]")
        .expect("40 'bump every 100 ms n", "[410]")
        .expect("'bump every.off 100 ms n events.lost", "[410 0]");
}

#[test]
fn a_timer_outlasts_the_wrap_of_the_clock() {
    machine().expect("31000 'bump every 3 [ 32000 ms ] times n", "[3]");
}

#[test]
fn handlers_run_in_loops_and_tail_calls_but_not_in_us() {
    machine()
        .enter("1 'bump every : spin ticks.us drop n 9 < [ spin ] when ;")
        .expect("[ n 3 < ] [ ticks.us drop ] while n", "[3]")
        .expect("3000 [ ticks.us drop ] times n", "[6]")
        .expect("spin n", "[9]")
        .expect("5000 us n 1 ms events.lost", "[9 4]");
}

#[test]
fn edges_are_chosen_and_handled_in_order() {
    let mut mock = machine();
    mock.enter("1 1 [ . ] gpio.on 2 2 '. gpio.on 3 3 [ . ] gpio.on");
    let pulses = |mock: &mut Mock<16>| {
        [true, false].into_iter().for_each(|high| (0..4).for_each(|pin| mock.drive(0, pin, high)))
    };
    pulses(&mut mock);
    mock.expect("1 ms", "1 3 2 3 \n[]").enter("3 gpio.off 1 1 [ 10 * . ] gpio.on");
    pulses(&mut mock);
    mock.expect("1 ms", "10 2 \n[]").enter("events.off");
    pulses(&mut mock);
    mock.expect("1 ms", "[]");
}

#[test]
fn a_full_queue_is_counted() {
    let mut mock = machine();
    mock.enter("1 1 [ drop bump ] gpio.on");
    (0..11).for_each(|_| mock.drive(0, 1, true));
    mock.expect("1 ms n events.lost", "[8 3]");
}

#[test]
fn a_failing_handler_is_reported_once_and_harms_nothing() {
    let mut mock = machine();
    for (body, report) in [
        ("drop 1 0 /", "-10 ERR.DIVZERO: division by zero at / in h"),
        ("5", "1 ERR.STACK: a handler must leave the depths unchanged at h"),
        ("r> drop", "1 ERR.STACK: a handler must leave the depths unchanged at h"),
        ("42 throw", "42"),
    ] {
        let line = format!(": h {body} ; 1 'h every 7 8 >r [ 5 ms ] catch r> events.off");
        mock.expect(&line, &format!("handler error {report}\n[7 0 8]"));
    }
    mock.expect("1 [ 1 + ] every 7 5 ms events.off", "[7]").expect(
        ": h 1 throw ; 1 'h every 2 ms : h bump ; 3 ms n",
        "handler error 1 ERR.STACK: wrong stack depth in h\n[3]",
    );
}

#[test]
fn handlers_do_not_nest_and_a_slow_one_does_not_starve_the_program() {
    machine()
        .enter("1 [ \"(\" s.emit 3 ms \")\" s.emit ] every")
        .expect("1000 us 3 [ ] times events.off", "()()\n[]");
}

#[test]
fn an_interrupt_cancels_only_a_runaway_handler() {
    let mut mock = machine();
    mock.enter("1 'bump every 5 [ [ true ] [ 1 ms ] while ] every").interrupt_after(200_000);
    assert!(mock.ask("1000 ms").starts_with("handler cancelled\nerror 11 ERR.INTERRUPT"));
    mock.expect("0 'n set 20 ms n 19 >", "[-1]");
}

#[test]
fn a_handler_is_kept_by_the_prompt_and_by_restore_but_not_by_wipe() {
    machine()
        .enter("save\n10 [ \"tick\" s.emit ] every\n\"over what the line left\" drop")
        .expect("10 ms", "tick\n[]")
        .expect("restore 10 ms", "tick\n[]")
        .expect("wipe 30 ms", "[]")
        .enter(": v \"saved\" ; save : v \"live\" ; : f v 2 ms v ; 1 [ restore events.off ] every")
        .expect("f", r#"["live" "saved"]"#);
}

#[test]
fn held_events_wait_until_the_hold_or_an_interrupt_ends() {
    let mut mock = machine();
    mock.expect("10 'bump every [ 15 ms n ] exclusively 0 ms n", "[0 1]")
        .expect("[ [ 7 throw ] exclusively ] catch 10 ms n", "[7 2]")
        .interrupt_after(30_000);
    mock.expect_error("true events.hold 50 ms", "ERR.INTERRUPT").expect("0 ms n", "[3]");
}

#[test]
fn bad_arguments_are_refused() {
    machine()
        .expect_error("0 'bump every", "ERR.BOUNDS")
        .expect_error("5 5 every", "ERR.TYPE")
        .expect_error("1 4 [ drop ] gpio.on", "ERR.BOUNDS")
        .expect_error("99 1 [ drop ] gpio.on", "ERR.BOUNDS")
        .expect_error("17 [ 1000 0 q.pack every ] times", "too many event handlers");
}

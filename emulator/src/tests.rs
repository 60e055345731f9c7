use super::*;
use std::process::Command;

const START: &str = "
    .syntax unified
    .thumb
    .org 0x100
    .word 0x20001000, start, 0, fault
    .org 0x100 + 4 * (16 + 20)
    .word uart
    .thumb_func
fault: udf #0
    .thumb_func
uart: ldr r0, =0x40034000
    ldr r1, [r0]
    adds r1, #1
    str r1, [r0]
    bx lr
    .macro poke address, value
    ldr r0, =\\address
    ldr r1, =\\value
    str r1, [r0]
    .endm
    .macro rom first, second
    movs r0, #0x18
    ldrh r2, [r0]
    ldr r1, =\\first | \\second << 8
    blx r2
    movs r4, r0
    .endm
    .thumb_func
start:
";

/// A Pico that runs `program`, then sleeps.
fn assemble(program: &str) -> Pico {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.s"), format!("{START}{program}\n9: wfi\nb 9b\n")).unwrap();
    for line in [
        "arm-none-eabi-gcc -mcpu=cortex-m0plus -nostdlib -Wl,-Ttext=0x10000000,-e0 a.s",
        "arm-none-eabi-objcopy -O binary a.out a.bin",
    ] {
        let mut words = line.split(' ');
        let status = Command::new(words.next().unwrap()).args(words).current_dir(&folder).status();
        assert!(status.expect("gcc-arm-none-eabi is installed").success());
    }
    Pico::new(&std::fs::read(folder.path().join("a.bin")).unwrap())
}

#[test]
fn instructions_cost_what_the_manual_says() {
    let mut pico = assemble(
        "ldr r7, =0x40000000
        ldr r0, [r7]            @ 4
        movs r1, #3             @ 1
    1:  subs r1, #1             @ 3 * 1
        bne 1b                  @ 2 + 2 + 1
        bl 2f                   @ 3
        ldr r0, [r7]
        b 9f
    2:  push {r4, lr}           @ 3
        pop {r4, pc}            @ 4",
    );
    pico.watch(0x4000_0000);
    assert_eq!(pico.run_until_idle(1000), Ok(State::Idle));
    let reads = pico.take_watched_reads();
    assert_eq!(reads[1] - reads[0], 23);
}

#[test]
fn input_interrupts_at_the_baud_rate() {
    let mut pico = assemble("poke 0x40034038, 16\n poke 0x40034030, 1\n poke 0xE000E100, 1 << 20");
    pico.send(b"HAL");
    assert_eq!(pico.run_until_idle(CLOCK_HZ), Ok(State::Idle));
    assert_eq!(pico.take_output(), b"IBM");
    assert!((32_550..32_700).contains(&pico.cycles()), "{}", pico.cycles());
}

#[test]
fn an_alarm_ends_a_long_sleep() {
    let mut pico = assemble(
        "cpsid i
        poke 0x40054038, 1
        poke 0xE000E100, 1
        poke 0x40054010, 100000000
        wfi
        poke 0xD0000024, 1 << 25
        poke 0xD0000014, 1 << 25
        poke 0xE000E180, 1",
    );
    pico.trace_pins();
    assert_eq!(pico.run_until_idle(NEVER), Ok(State::Idle));
    let [change] = pico.take_pin_changes()[..] else { panic!() };
    assert_eq!((change.pin, change.high, change.at / 100), (25, true, CLOCK_HZ));
}

#[test]
fn flash_is_erased_and_programmed_through_the_rom() {
    let mut pico = assemble(
        "poke 0x20002000, 0x04030201
        poke 0x20003000, 0x08070605
        rom 82, 80
        ldr r0, =0x1000
        ldr r1, =0x20002000
        ldr r2, =0x1100
        blx r4
        rom 82, 69
        ldr r0, =0x2000
        ldr r1, =0x1000
        blx r4",
    );
    assert_eq!(pico.run_until_idle(CLOCK_HZ), Ok(State::Idle));
    assert_eq!(pico.flash()[0x1000..0x1004], [1, 2, 3, 4]);
    assert_eq!(pico.flash()[0x2000..0x2100], [0xFF; 256]);
    assert!(pico.cycles() > cycles_in(Duration::from_millis(45)));
}

#[test]
fn a_reset_keeps_the_scratch_registers() {
    let mut pico = assemble(
        "ldr r2, =0x4005800C
        ldr r3, [r2]
        ldr r0, =0x40034000
        str r3, [r0]
        cmp r3, #0
        bne 9f
        poke 0x4005800C, 7
        poke 0x40058000, 1 << 31",
    );
    assert_eq!(pico.run_until_idle(1000), Ok(State::Idle));
    assert_eq!(pico.take_output(), [0, 7]);
}

#[test]
fn a_dead_chip_is_reported() {
    assert!(matches!(assemble("udf #0").run(1000), Err(Halt::LockedUp(_))));
    assert!(matches!(Pico::new(&[]).run(1000), Err(Halt::LockedUp(_))));
    assert_eq!(assemble("rom 85, 66\n blx r4").run(1000), Err(Halt::BootLoader));
}

//! The symbols that frothc links a program against, beyond those of `froth-arm`.

use crate::board::Pico;
use crate::chip;
use froth_arm::native;
use froth_runtime::value::Addr;

pub const STACK_TOP: Addr = chip::RAM.plus(chip::MACHINE_STACK_BYTES);

core::arch::global_asm!(
    r#"
    .global __froth_arguments, __froth_stack_limit, __froth_stack_top, __froth_image_end
    .set __froth_arguments, {arguments}
    .set __froth_stack_limit, {stack_limit}
    .set __froth_stack_top, {stack_top}
    .set __froth_image_end, {image_end}

    @ Nothing else uses the divider, so no handler has to save it.
    .section .text.froth_divmod, "ax", %progbits
    .global froth_divmod
    .thumb_func
froth_divmod:
    movs r2, #0xD0
    lsls r2, r2, #24        @ SIO
    str r0, [r2, #0x68]     @ DIV_SDIVIDEND
    str r1, [r2, #0x6C]     @ DIV_SDIVISOR
    b 1f                    @ The result takes eight cycles.
1:  b 1f
1:  b 1f
1:  b 1f
1:  ldr r0, [r2, #0x74]     @ DIV_REMAINDER
    ldr r1, [r2, #0x70]     @ DIV_QUOTIENT
    bx lr
    .size froth_divmod, . - froth_divmod
    "#,
    arguments = const chip::LAYOUT.arguments().0,
    stack_limit = const chip::RAM.0 + native::STACK_MARGIN,
    stack_top = const STACK_TOP.0,
    image_end = const chip::SNAPSHOT_BANKS.0,
);

#[unsafe(no_mangle)]
unsafe extern "C" fn froth_service(a: usize, b: usize, c: usize, request: usize) -> usize {
    // SAFETY: only native code calls this, and `Pico::enter_native` started it.
    unsafe { native::service::<Pico>(request, [a, b, c]) }
}

/// Where frothc puts the base layer.
pub fn image() -> Addr {
    unsafe extern "C" {
        static __froth_image: u8;
    }
    Addr((&raw const __froth_image).addr())
}

/* Places the object that `frothc build --emit obj` writes. It goes after the chip's script. */
MEMORY {
    FROTH_PROGRAM : ORIGIN = 0, LENGTH = 0xFFFFFFFF
}

SECTIONS {
    .froth __froth_origin : { KEEP(*(.froth)) } > FROTH_PROGRAM
}

ASSERT(__froth_target == __froth_target_expected, "the Froth program is for another target")
ASSERT(__froth_abi == __froth_abi_expected && __froth_layout == __froth_layout_expected,
       "the Froth program is for another version of froth-runtime")
ASSERT(__froth_primitives_sum == __froth_primitives_sum_expected,
       "the Froth program was compiled for other primitives: compile it again with --runtime")
ASSERT(ADDR(.froth) + SIZEOF(.froth) <= __froth_image_end, "the Froth program does not fit")

/* An ATmega's library of pieces, which stays relocatable. Each section is a piece, and frothc links them. */
SECTIONS {
    /DISCARD/ : { *(.comment .note.* .avr.prop) }
}

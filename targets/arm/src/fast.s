@ The interpreter's fast path, for ARMv6-M. runtime/src/fast.rs says what each operation does.
@
@ r4 token     r5 top of stack    r6 floor          r7 handler of each token code
@ r8 limit     r9 attention cell  r10 control top   r11 control limit, and slot directory
@ r12 the machine. A null token is the end of a quotation.
@ It runs under froth_start, which saves the registers.
@
@ A handler changes nothing until it can no longer go to `stop`. A value is its bits, then its tag.

.macro operation name
    .balign 4
.L\name:
    .pushsection .rodata.froth_fast, "a"
    .byte \name, (.L\name - .Lhandlers) / 4
    .popsection
.endm

@ Points r3 at the deepest of `count` operands.
.macro operands count
    movs r3, r5
    subs r3, #8 * \count
    cmp r3, r6
    blo 9f
.endm

@ Loads two numbers into r0 and r2, and zero into r1.
.macro binary name
    operation \name
    operands 2
    ldm r3, {{r0-r3}}
    orrs r1, r3
    bne 9f
.endm

.macro compare name, condition
    binary \name
    cmp r0, r2
    b\condition .Ltrue
    b .Lfalse
.endm

.macro arithmetic name, instruction
    binary \name
    \instruction r0, r2
    b .Lresult
.endm

.macro shift name, instruction
    binary \name
    movs r3, #31
    ands r2, r3
    \instruction r0, r2
    b .Lresult
.endm

@ Stops unless the quotation in r0 can be started from here. Leaves zero in r1.
.macro require_plain
    mov r1, r9
    ldrb r1, [r1]
    ldr r2, [r0]
    orrs r1, r2
    beq 8f
    bl .Lrequire_callable
8:
.endm

@ A conditional branch reaches only 256 bytes.
.macro stop_here
9:  b .Lstop
.endm

    .pushsection .rodata.froth_fast, "a"
    .global froth_fast_handlers
froth_fast_handlers:
    .popsection

    .section .text.froth_fast, "ax", %progbits
    .balign 4
    .global froth_fast
    .thumb_func
froth_fast:
    push {{r1, r2, r3, lr}}     @ the units' flags, and the control limit
    movs r4, r0
    bl .Lload
    cmp r4, #0
    bne .Ldispatch
    b .Lfar_End

.Lstop:
    movs r1, #0
.Lstop_at_quotation:
    bl .Lsave
    movs r0, r4
    add sp, #12
    pop {{pc}}

    .balign 4
    nop                         @ The handlers, 22 bytes on, must start at a multiple of four.
.Ltrue:
    subs r0, r1, #1
    b .Lresult
.Lfalse:
    movs r0, #0
.Lresult:
    subs r5, #16
.Lstore:
    stm r5!, {{r0, r1}}
.Lnext:
    adds r4, #8
.Ldispatch:
froth_fast_dispatch:            @ Tests count the steps of the interpreter here.
    ldrb r0, [r4, #4]
    ldrb r0, [r7, r0]
    lsls r0, #2
    add pc, r0
    nop
.Lhandlers:
    b .Lstop                    @ for the operations that have no handler

    compare Less, lt
    compare Greater, gt
    compare LessOrEqual, le
    compare GreaterOrEqual, ge
    compare Equal, eq
    compare NotEqual, ne
    stop_here

    arithmetic Add, adds
    arithmetic Subtract, subs
    arithmetic Multiply, muls
    arithmetic And, ands
    arithmetic Or, orrs
    arithmetic Xor, eors
    shift ShiftLeft, lsls
    shift ShiftRight, lsrs
    shift ShiftRightSigned, asrs
    stop_here

    binary DivMod
    movs r1, r2
    beq 9f
    mov r3, r12                 @ in case the linker calls through a veneer
    bl froth_divmod
    mov r12, r3
    subs r5, #16
    str r0, [r5]
    str r1, [r5, #8]
    adds r5, #16
    b .Lnext

    operation Invert
    operands 1
    ldm r3!, {{r0, r1}}
    mvns r0, r0
    b 1f
    operation IsZero
    operands 1
    ldm r3!, {{r0, r1}}
    subs r0, #1
    sbcs r0, r0
1:  cmp r1, #0
    bne 9f
.Lreplace:
    subs r5, #8
    b .Lstore

    operation StringLength
    operands 1
    ldm r3!, {{r0, r1}}
    subs r1, #STRING
    bne 9f
    subs r0, #4
    ldr r0, [r0]
    b .Lreplace

    operation Literal
    ldr r0, [r4]
    ldr r1, [r4, #4]
.Lpush:
    cmp r5, r8
    bhs 9f
    b .Lstore

    operation Dup
    operands 1
    ldm r3!, {{r0, r1}}
    b .Lpush

    operation Over
    operands 2
    ldm r3!, {{r0, r1}}
    b .Lpush

    operation Drop
    operands 1
    movs r5, r3
    b .Lnext

    operation TwoDrop
    operands 2
    movs r5, r3
    b .Lnext

    operation Nip
    operands 2
    ldr r0, [r3, #8]
    ldr r1, [r3, #12]
    b .Lresult

    operation Swap
    operands 2
    movs r5, r3
    ldm r3, {{r0-r3}}
    stm r5!, {{r2, r3}}
    b .Lstore

    operation Tuck
    operands 2
    cmp r5, r8
    bhs 9f
    movs r5, r3
    ldm r3, {{r0-r3}}
    stm r5!, {{r2, r3}}
.Lstore_two:
    stm r5!, {{r0-r3}}
    b .Lnext
    stop_here

    operation TwoDup
    operands 2
    movs r0, r5
    adds r0, #16
    cmp r0, r8
    bhi 9f
    ldm r3, {{r0-r3}}
    b .Lstore_two

    operation Rot
    operands 3
    movs r5, r3
    ldm r3!, {{r0, r1}}
    push {{r0, r1}}
    ldm r3, {{r0-r3}}
    stm r5!, {{r0-r3}}
    pop {{r0, r1}}
    b .Lstore

    operation UnRot
    operands 3
    movs r5, r3
    ldm r3, {{r0-r3}}
    push {{r0-r3}}
    ldr r0, [r5, #16]
    ldr r1, [r5, #20]
    stm r5!, {{r0, r1}}
    pop {{r0-r3}}
    b .Lstore_two

    operation ToAux
    operands 1
    mov r0, r12
    ldr r2, [r0, #AUX_TOP]
    ldr r1, [r0, #AUX_LIMIT]
    cmp r2, r1
    bhs 9f
    movs r5, r3
    ldm r3, {{r1, r3}}
    stm r2!, {{r1, r3}}
    str r2, [r0, #AUX_TOP]
    b .Lnext

    operation FromAux
    mov r3, r12
    ldr r2, [r3, #AUX_TOP]
    ldr r1, [r3, #AUX_FLOOR]
    subs r2, #8
    cmp r2, r1
    blo 9f
    cmp r5, r8
    bhs 9f
    str r2, [r3, #AUX_TOP]
    ldm r2!, {{r0, r1}}
    b .Lstore
    stop_here

@ The longer handlers lie beyond the reach of a byte.
.irp name, Set, StringAt, BufferAt, ArrayAt, BufferPut, ArrayPut, Pattern, While, Times, End
    operation \name
    b .Lfar_\name
.endr

    operation When
    operands 2
    ldm r3!, {{r0, r1}}
    cmp r1, #0
    bne 9f
    cmp r0, #0
    bne .Lcall_when
    subs r5, #16
    b .Lnext
.Lcall_when:
    ldm r3!, {{r0, r1}}
    subs r3, #16
    b .Lenter

    operation Call
    operands 1
    ldr r0, [r3]
    ldr r1, [r3, #4]
    b .Lenter

    operation If
    operands 3
    movs r2, r3
    ldm r2!, {{r0, r1}}
    cmp r1, #0
    bne 9f
    cmp r0, #0
    bne 1f
    adds r2, #8
1:  ldm r2!, {{r0, r1}}
    b .Lenter

    operation Invoke
    ldr r0, [r4]
    lsls r0, #2
    add r0, r11
    ldr r0, [r0]
    ldm r0, {{r0-r2}}           @ bits, tag, contract
    cmp r2, #0
    bne 9f
    movs r3, r5
    cmp r1, #UNBOUND
    bhs .Lenter
    b .Lpush

@ Calls the value in r0 and r1, with the stack down to r3.
.Lenter:
    cmp r1, #QUOTE
    bne 9f
    require_plain
    ldrb r1, [r4, #12]
    cmp r1, #END
    beq 2f
    mov r1, r10
    cmp r1, r11
    bhs 9f
    adds r4, #8
    stm r1!, {{r4}}
    mov r10, r1
2:  movs r5, r3
.Lstart:
    ldr r2, [r0]
    cmp r2, #1                  @ which stands for a unit that only a patch can have
    bhi 3f
.Linterpret:
    movs r4, r0
    adds r4, #TOKENS
    b .Ldispatch
3:  b .Lnative
    stop_here

@ A loop starts as if a turn of it had just ended.
.Lfar_While:
    operands 2
    ldm r3, {{r0-r3}}
    subs r1, #QUOTE
    bne 9f
    mov lr, r1
    movs r1, r2
    movs r2, #WHILE_BODY
    b 1f
.Lfar_Times:
    operands 2
    ldm r3, {{r0-r3}}
    cmp r1, #0
    bne 9f
    cmp r0, #0
    ble 9f
    mov lr, r0
    movs r0, r2
    movs r1, r3
    movs r2, #TIMES
1:  cmp r3, #QUOTE
    bne 9f
    mov r3, r10
    adds r3, #24
    cmp r3, r11
    bhi 9f
    subs r5, #16
    ldrb r3, [r4, #12]
    cmp r3, #END
    mov r3, r10
    beq 2f
    adds r4, #8
    stm r3!, {{r4}}
2:  stm r3!, {{r0, r1, r5}}
    mov r0, lr
    stm r3!, {{r0, r2}}
    movs r4, #0
.Lresume:
    mov r10, r3

.Lfar_End:
    mov r3, r10
    subs r3, #4
    ldr r0, [r3]
    cmp r0, #BOUNDARY
    bls 1f
    mov r10, r3
    movs r4, r0
    b .Ldispatch
1:  subs r3, #16
    ldr r1, [r3, #8]            @ the top of the stack between turns
    cmp r0, #WHILE_BODY
    bhs 3f

    ldm r1!, {{r0, r2}}         @ A condition has ended.
    cmp r1, r5
    bne 9f
    cmp r2, #0
    bne 9f
    cmp r0, #0
    bne 2f
    subs r5, #8
    b .Lresume
2:  ldr r0, [r3, #4]
    require_plain
    subs r5, #8
    movs r1, #WHILE_BODY
    str r1, [r3, #16]
    b .Lstart

3:  cmp r1, r5
    bne 9f
    cmp r0, #TIMES
    bhi 9f
    ldr r0, [r3]
    beq 4f
    require_plain
    str r1, [r3, #16]           @ zero, for the condition
    b .Lstart

4:  ldr r1, [r3, #12]
    cmp r1, #0
    beq .Lresume
    ldr r1, [r3, #4]
    cmp r1, #QUOTE
    bne 9f
    require_plain
    ldr r1, [r3, #12]
    subs r1, #1
    str r1, [r3, #12]
    b .Lstart
    stop_here

.Lfar_Pattern:
    ldrb r0, [r4, #12]
    cmp r0, #PERM
    beq 1f
    b .LLiteral
1:  operands 1
    ldr r1, [r3, #4]
    cmp r1, #0
    bne 9f
    ldr r1, [r3]                @ the window
    subs r2, r3, r6
    lsrs r2, #3
    cmp r1, r2
    bhi 9f
    ldr r0, [r4]
    subs r0, #8
    ldrb r2, [r0, #1]
    cmp r2, #NAME
    blo 2f
    lsls r1, #3                 @ A name copies the deepest value of its window.
    subs r1, r3, r1
    ldm r1, {{r0, r1}}
    adds r4, #8
    b .Lreplace

2:  ldr r2, [r0, #4]            @ The results are built above the stack, then moved down.
    adds r0, #8
    push {{r4-r6}}
    lsls r4, r2, #3
    adds r4, r5
    cmp r4, r8
    bhi 6f
3:  subs r2, #1
    bcc 4f
    ldrb r4, [r0, r2]
    cmp r4, r1
    bhs 6f
    mvns r4, r4
    lsls r4, #3
    adds r4, r3
    ldm r4, {{r4, r6}}
    stm r5!, {{r4, r6}}
    b 3b
4:  movs r2, r5
    pop {{r4-r6}}
    lsls r1, #3
    subs r5, r3, r1
    adds r3, #8
    adds r4, #16
5:  cmp r3, r2
    beq 7f
    ldm r3!, {{r0, r1}}
    stm r5!, {{r0, r1}}
    b 5b
6:  pop {{r4-r6}}
    stop_here
7:  b .Ldispatch

.Lfar_Set:
    operands 2
    ldm r3, {{r0-r3}}
    subs r3, #SLOT
    lsls r2, #2
    orrs r1, r3
    bne 9f
    add r2, r11
    ldr r2, [r2]
    cmp r2, r11                 @ A record below the directory is in flash.
    blo 9f
    ldr r1, [r2, #FLAGS]
    movs r3, #SPECIAL
    ands r1, r3
    ldr r3, [r2, #4]
    orrs r1, r3
    bne 9f
    str r0, [r2]
    subs r5, #16
    b .Lnext

.Lfar_StringAt:
    movs r2, #STRING
    b 1f
.Lfar_BufferAt:
    movs r2, #BUFFER
1:  bl .Lelement
    ldrb r0, [r0, r2]
    b .Lresult
.Lfar_ArrayAt:
    movs r2, #ARRAY
    bl .Lelement
    lsls r2, #2
    ldr r0, [r0, r2]
    b .Lresult
.Lfar_BufferPut:
    movs r2, #BUFFER
    bl .Lnumber_and_element
    strb r1, [r0, r2]
    b 1f
.Lfar_ArrayPut:
    movs r2, #ARRAY
    bl .Lnumber_and_element
    lsls r2, #2
    str r1, [r0, r2]
1:  subs r5, #24
    b .Lnext

@ As `element`, for a number below those two, which it loads into r1.
.Lnumber_and_element:
    operands 3
    ldm r3!, {{r0, r1}}
    cmp r1, #0
    bne 9f
    b 1f
@ Loads an object of the class in r2 into r0, an index within it into r2, and zero into r1.
.Lelement:
    operands 2
    movs r0, #0
1:  ldr r1, [r3, #4]
    subs r2, r1
    ldr r1, [r3, #12]
    orrs r2, r1
    bne 9f
    movs r1, r0
    ldr r0, [r3]
    ldr r2, [r3, #8]
    subs r3, r0, #4
    ldr r3, [r3]
    cmp r2, r3
    bhs 9f
    bx lr
    stop_here

@ The interpreter proper sees to attention, and finds the units of patches.
.Lrequire_callable:
    ldr r1, [sp]
    cmp r1, #0
    beq 9b
    mov r1, r9
    ldrb r1, [r1]
    mov r2, r12
    ldr r2, [r2, #ARENA]
    orrs r1, r2
    bne 9b
    bx lr

@ Runs the quotation in r0 by its unit in r2, as `try_native` does.
.Lnative:
    ldr r1, [sp]
    ldrh r3, [r2, #UNIT_ID]
    ldrb r1, [r1, r3]
    cmp r1, #0
    bne 3f
    ldr r1, [r2]                @ Its entrance for registers, which it may lack.
    cmp r1, #0
    beq 4f
    ldrh r1, [r2, #UNIT_INPUTS]
    lsls r1, #3
    subs r4, r5, r1
    ldrh r1, [r2, #UNIT_OUTPUTS]
    lsls r1, #3
    adds r1, r4
    cmp r1, r8
    bhi 4f
    cmp r4, r6
    blo 4f
    push {{r0, r2, r4}}
    adds r2, #UNIT_TAGS
    mov r3, r9
    subs r3, #ATTENTION
1:  cmp r4, r5
    beq 5f
    ldm r4!, {{r0, r1}}
    stm r3!, {{r0}}
    ldrh r0, [r2]
    adds r2, #2
    cmp r0, r1
    beq 1b
    pop {{r0, r2, r4}}
    b 4f
3:  b .Linterpret
4:  movs r1, r0
    b .Lstop_at_quotation

5:  pop {{r0, r4, r5}}
    movs r6, r2                 @ the tags of its results
    bl .Lsave
    ldr r7, [r4]
    adds r7, #1
    ldr r5, =__froth_arguments
    bl froth_launch
    stm r5!, {{r0-r3}}
    movs r2, r6
    ldrh r3, [r4, #UNIT_OUTPUTS]
    bl .Lload
    ldr r0, [sp]
    ldrh r1, [r4, #UNIT_ID]
    ldrb r0, [r0, r1]
    cmp r0, #LEAVING
    blo 8f
    b .Lstop
8:
    ldr r4, =__froth_arguments
6:  subs r3, #1
    bcc 7f
    ldm r4!, {{r0}}
    ldrh r1, [r2]
    adds r2, #2
    stm r5!, {{r0, r1}}
    b 6b
7:  movs r4, #0
    b .Lfar_End

@ These two leave r1-r4 alone.
.Lsave:
    mov r0, r12
    mov r7, r10
    str r5, [r0, #TOP]
    str r7, [r0, #CONTROL_TOP]
    bx lr
.Lload:
    ldr r0, ={machine}
    ldr r0, [r0]
    mov r12, r0
    ldr r5, [r0, #CONTROL_TOP]
    mov r10, r5
    ldr r5, [r0, #LIMIT]
    mov r8, r5
    ldr r5, [sp, #4]
    mov r11, r5
    ldr r5, =__froth_arguments + ATTENTION
    mov r9, r5
    ldr r5, [r0, #TOP]
    ldr r6, [r0, #FLOOR]
    ldr r7, ={handlers}
    bx lr
    .ltorg
    .size froth_fast, . - froth_fast

    .pushsection .rodata.froth_fast, "a"
    .byte 0, 0
    .popsection

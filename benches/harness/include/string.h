/* For a compiler that comes without a C library. rv32-virt.c defines these. */
#include <stddef.h>

void *memset(void *start, int byte, size_t count);

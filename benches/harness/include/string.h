/* For a compiler that comes without a C library. string.c defines these. */
#include <stddef.h>

void *memset(void *start, int byte, size_t count);
void *memcpy(void *restrict to, const void *restrict from, size_t count);
void *memmove(void *to, const void *from, size_t count);
int strcmp(const char *a, const char *b);

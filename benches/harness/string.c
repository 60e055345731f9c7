/* Debian's RISC-V compiler comes without a C library. Like newlib's, these fill and copy 16 bytes a
 * round where the addresses are aligned. */
#pragma GCC optimize("no-tree-loop-distribute-patterns")
#include <string.h>

typedef unsigned __attribute__((may_alias)) word;

void *memset(void *start, int byte, size_t count) {
  unsigned char *to = start, *end = to + count;
  word four = (unsigned char)byte * 0x01010101u;
  while (to < end && (unsigned)to % 4) *to++ = byte;
  for (unsigned char *last = to + ((end - to) & ~15); to < last; to += 16)
    ((word *)to)[0] = ((word *)to)[1] = ((word *)to)[2] = ((word *)to)[3] = four;
  while (to < end) *to++ = byte;
  return start;
}

static void *copy_upwards(void *start, const char *from, size_t count) {
  char *to = start, *end = to + count;
  if (((unsigned)to | (unsigned)from) % 4 == 0)
    for (char *last = to + (count & ~15); to < last; to += 16, from += 16)
#pragma GCC unroll 4
      for (int i = 0; i < 4; i++) ((word *)to)[i] = ((const word *)from)[i];
  while (to < end) *to++ = *from++;
  return start;
}

void *memcpy(void *restrict to, const void *restrict from, size_t count) { return copy_upwards(to, from, count); }

void *memmove(void *to, const void *from, size_t count) {
  if (to < from) return copy_upwards(to, from, count);
  while (count--) ((char *)to)[count] = ((const char *)from)[count];
  return to;
}

int strcmp(const char *a, const char *b) {
  while (*a && *a == *b) a++, b++;
  return (unsigned char)*a - (unsigned char)*b;
}

/* For a compiler that comes without a C library. */
#include <stdint-gcc.h>

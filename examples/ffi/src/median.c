#include <stddef.h>
#include <stdint.h>

enum { ERR_BOUNDS = 5 };

/* Sorts the samples and finds the middle one. Returns 0, or a Froth error code. */
int median(int32_t *samples, size_t count, int32_t *middle) {
    if (count == 0) {
        return ERR_BOUNDS;
    }
    for (size_t sorted = 1; sorted < count; sorted++) {
        int32_t sample = samples[sorted];
        size_t place = sorted;
        for (; place > 0 && samples[place - 1] > sample; place--) {
            samples[place] = samples[place - 1];
        }
        samples[place] = sample;
    }
    *middle = samples[count / 2];
    return 0;
}

/* The floor of a sweep: read each tree's leaf indices and update the residuals, nothing else.
 * Usage: floor ROWS. Prints the seconds for 75 trees.
 * Compile with -DTARGET_... as the kernels are. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "../cpbart/_native/kernels/target.c"

int main(int argc, char **argv) {
    enum { TREES = 75, LEAVES = 6 };
    const ptrdiff_t n = (atol(argv[argc - 1]) + ROW_ALIGN - 1) / ROW_ALIGN * ROW_ALIGN;
    const long sweeps = 1 + 100000000 / n / 4;
    uint8_t *labels = aligned_alloc(64, TREES * n);
    float *residuals = memset(aligned_alloc(64, 4 * n), 0, 4 * n), change[LABEL_SLOTS] = {1, -1};
    for (ptrdiff_t i = 0; i < TREES * n; i++) labels[i] = rand() % LEAVES;
    const clock_t start = clock();
    for (long pass = 0; pass < sweeps * TREES; pass++) {
        const uint8_t *own = labels + pass % TREES * n;
        for (ptrdiff_t i = 0; i < n; i += LANES)
            store_floats(residuals + i,
                         load_floats(residuals + i) + look_up(change, LEAVES, own + i));
    }
    printf("%g %g\n", (double)(clock() - start) / CLOCKS_PER_SEC / sweeps, residuals[0]);
    return 0;
}

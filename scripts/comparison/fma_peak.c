/* Prints the GFLOP/s of one core that does nothing but independent multiply-adds on its widest vectors. */
#include <stdio.h>
#include <time.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
enum { CHAINS = 12, STEPS = 2000000, TRIES = 40 };
typedef double Vector __attribute__((vector_size(8 * LANES)));

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int main(void) {
    /* Volatile, so that the compiler can neither fold the arithmetic nor drop it. */
    volatile double half = 0.5, sink = 0;
    double fastest = 1e9;
    for (int attempt = 0; attempt < TRIES; attempt++) {
        Vector scale = (Vector){0} + half, chains[CHAINS];
        for (int c = 0; c < CHAINS; c++) chains[c] = scale * (double)c;
        double start = now();
        for (int step = 0; step < STEPS; step++)
#pragma GCC unroll 12
            for (int c = 0; c < CHAINS; c++) chains[c] = chains[c] * scale + scale;
        for (int c = 0; c < CHAINS; c++)
            for (int lane = 0; lane < LANES; lane++) sink += chains[c][lane];
        double seconds = now() - start;
        /* The first and last tries only keep this core busy while other copies start and end. */
        if (attempt >= TRIES / 4 && attempt < 3 * TRIES / 4 && seconds < fastest) fastest = seconds;
    }
    printf("%f\n", 2e-9 * LANES * CHAINS * STEPS / fastest);
    return 0;
}

/* Fits a decay, y = a exp(-k t), by gradient descent. */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <zipgrad.h>

static const char *MODEL = "fn main(a: real, k: real, data t: real[n], data y: real[n]) -> real {\n"
                           "    sum((a * exp(-k * t) - y) ^ 2)\n"
                           "}";

static void check(int status) {
    if (status != ZG_OK) {
        fprintf(stderr, "error: %s\n", zg_error());
        exit(1);
    }
}

int main(void) {
    double t[8], y[8];
    size_t n = 8;
    for (size_t i = 0; i < n; i++) {
        t[i] = 0.5 * i;
        y[i] = 2 * exp(-0.7 * t[i]);
    }

    zg_program *program;
    zg_function *loss;
    zg_argument data[] = {{"t", t, ZG_REAL, 1, &n}, {"y", y, ZG_REAL, 1, &n}};
    check(zg_compile(MODEL, "decay.zg", &program));
    check(zg_bind(program, data, 2, NULL, &loss));

    double x[2] = {1, 1}, value, gradient[2];
    for (int step = 0; step < 500; step++) {
        check(zg_gradient(loss, x, &value, gradient));
        for (size_t i = 0; i < zg_input_size(loss); i++) x[i] -= 0.05 * gradient[i];
    }
    printf("a = %.4f, k = %.4f\n", x[0], x[1]);

    zg_free_function(loss);
    zg_free_program(program);
    return 0;
}

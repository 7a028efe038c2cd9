/* Every function of the header, with good and bad input, and from several threads at once. */

#undef NDEBUG
#include <assert.h>
#include <math.h>
#include <pthread.h>
#include <string.h>
#include <zipgrad.h>

static const char *TEXT = "fn main(w: real[2], s: real, data k: int[1]) -> real { s * w[k[0]] ^ 2 + sqrt(s) }\n"
                          "fn parts(p: (real, real[2]), on: bool) -> (real[2], bool) { let (a, b) = p; (a * b, on) }\n"
                          "fn mixed(p: (real, int)) -> real { let (a, k) = p; a * k }";
static zg_program *program;
static zg_function *f;
static const size_t ONE = 1;

#define FAILS(call, status, words) assert((call) == (status) && strstr(zg_error(), words))
#define HOLDS(array, ...) assert(!memcmp(array, (double[]){__VA_ARGS__}, sizeof((double[]){__VA_ARGS__})))

static void derivatives(void) {
    double x[] = {5, 3, 4}, y, dy, first[3], second[3];
    assert(zg_input_size(f) == 3 && zg_output_size(f) == 1);
    assert(!zg_value(f, x, &y) && y == 38);
    assert(!zg_jvp(f, x, (double[]){0, 1, 4}, NULL, &dy) && dy == 61);
    assert(!zg_vjp(f, x, (double[]){2}, &y, first));
    HOLDS(first, 0, 48, 18.5);
    assert(!zg_hvp(f, x, (double[]){0, 1, 0}, &y, first, second));
    HOLDS(first, 0, 24, 9.25);
    HOLDS(second, 0, 8, 6);
    assert(!zg_gradient(f, x, &y, x) && !*zg_warnings());
    HOLDS(x, 0, 24, 9.25);
    assert(!zg_value(f, (double[]){1, 1, -1}, &y) && isnan(y) && strstr(zg_warnings(), "sqrt"));
}

static void tuples(void) {
    zg_function *g;
    zg_argument given[] = {{"p", "[2, [3, 4]]", ZG_JSON, 0, NULL}, {"on", &(int64_t){1}, ZG_INT, 0, NULL}};
    double y[3], dx[3];
    assert(!zg_bind(program, given, 2, &(zg_options){.entry = "parts", .backend = "vector", .threads = 2}, &g));
    assert(!zg_vjp(g, NULL, (double[]){1, 10, 0}, y, dx));
    HOLDS(y, 6, 8, 1);
    HOLDS(dx, 43, 2, 20);
    FAILS(zg_gradient(g, NULL, y, dx), ZG_BAD_PROGRAM, "needs one real");
    zg_free_function(g);
}

static void failures(void) {
    zg_program *none = NULL;
    zg_function *g = NULL;
    double y = 7;
    FAILS(zg_compile("fn main(x: real) -> real { z }", "my.zg", &none), ZG_BAD_PROGRAM, "my.zg:1:28");
    FAILS(zg_compile("\xff", NULL, &none), ZG_BAD_ARGUMENT, "UTF-8");
    FAILS(zg_compile(NULL, NULL, &none), ZG_BAD_ARGUMENT, "`text` is NULL");
    FAILS(zg_bind(none, NULL, 0, NULL, &g), ZG_BAD_ARGUMENT, "`program` is NULL");
    FAILS(zg_bind(program, &(zg_argument){"k", NULL, ZG_INT, 1, &ONE}, 1, NULL, &g), ZG_BAD_ARGUMENT, "`k` is NULL");
    FAILS(zg_bind(program, &(zg_argument){"k", &y, 9, 1, &ONE}, 1, NULL, &g), ZG_BAD_ARGUMENT, "unknown type");
    FAILS(zg_bind(program, &(zg_argument){"k", &y, ZG_REAL, 1, &(size_t){-1}}, 1, NULL, &g), ZG_BAD_ARGUMENT, "long");
    FAILS(zg_bind(program, NULL, 0, &(zg_options){.wrt = "w, q"}, &g), ZG_BAD_ARGUMENT, "`q`");
    FAILS(zg_bind(program, NULL, 0, &(zg_options){.entry = "mixed"}, &g), ZG_BAD_ARGUMENT, "holds ints");
    FAILS(zg_value(g, NULL, &y), ZG_BAD_ARGUMENT, "`function` is NULL");
    FAILS(zg_value(f, NULL, &y), ZG_BAD_ARGUMENT, "no value is given for `w`");
    FAILS(zg_jvp(f, (double[]){1, 2, 3}, NULL, &y, &y), ZG_BAD_ARGUMENT, "`dx` is NULL");
    assert(!zg_bind(program, &(zg_argument){"k", "[2]", ZG_JSON, 0, NULL}, 1, NULL, &g));
    FAILS(zg_value(g, (double[]){1, 2, 3}, &y), ZG_RUN_FAILED, "index 2 is out of range");
    assert(y == 7);
    zg_free_function(g);
    zg_free_program(none);
}

static void *call_often(void *argument) {
    double w = *(double *)argument, gradient[3];
    for (int call = 0; call < 300; call++) {
        assert(!zg_gradient(f, (double[]){0, w, 4}, NULL, gradient) && gradient[1] == 8 * w);
    }
    assert(!*zg_error());
    return NULL;
}

static void threads(void) {
    pthread_t callers[4];
    double points[] = {1, 2, 3, 4};
    for (int i = 0; i < 4; i++) assert(!pthread_create(&callers[i], NULL, call_often, &points[i]));
    for (int i = 0; i < 4; i++) assert(!pthread_join(callers[i], NULL));
}

int main(void) {
    int64_t k = 1;
    assert(!zg_compile(TEXT, NULL, &program));
    assert(!zg_bind(program, &(zg_argument){"k", &k, ZG_INT, 1, &ONE}, 1, NULL, &f));
    k = 0;
    failures();
    threads();
    tuples();
    zg_free_program(program);
    derivatives();
    zg_free_function(f);
    return 0;
}

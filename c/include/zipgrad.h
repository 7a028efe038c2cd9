/* zipgrad: gradients of large programs on every core. Link with -lzipgrad_c.
 *
 * A function takes one vector `x`: its differentiated parameters in order, each in row-major order. It gives one
 * vector `y`: the numbers of its result, likewise. Any number of threads may use one program or function at once. */

#ifndef ZIPGRAD_H
#define ZIPGRAD_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct zg_program zg_program;
typedef struct zg_function zg_function;

/* What each call that can fail returns. After a failure it has written no result, and `zg_error` says why. */
enum {
    ZG_OK,
    ZG_BAD_PROGRAM,  /* it does not parse, check or compile */
    ZG_BAD_ARGUMENT, /* a value is missing or does not fit, or an option is wrong */
    ZG_RUN_FAILED,   /* as on an index out of range */
    ZG_BUG           /* a fault in zipgrad itself */
};

/* The text of this thread's last failure. It lasts until its next one. */
const char *zg_error(void);

/* Parses and checks UTF-8 text. Errors mention the file `name`, which may be NULL. */
int zg_compile(const char *text, const char *name, zg_program **program);

enum {
    ZG_REAL, /* `data` holds doubles */
    ZG_INT,  /* int64_t, for ints and bools */
    ZG_JSON  /* a string, such as "[1, [2, 3]]" for a tuple; `rank` and `shape` are not read */
};

/* The value of a parameter or of a size. */
typedef struct {
    const char *name;
    const void *data;
    int type;
    int rank; /* 0 for a scalar */
    const size_t *shape;
} zg_argument;

/* A field that is 0 or NULL has its default. */
typedef struct {
    const char *entry;   /* "main" */
    const char *wrt;     /* the parameters to differentiate, as "a,b"; every real one that is not `data` */
    const char *backend; /* "auto"; or "vector" or "native" */
    int threads;         /* ZIPGRAD_THREADS, else every core */
} zg_options;

/* Fixes the sizes, and copies the arguments. A differentiated parameter may be left out if the others give its shape.
 * `options` may be NULL. The function does not need the program to stay. */
int zg_bind(const zg_program *program, const zg_argument *arguments, size_t count, const zg_options *options,
            zg_function **function);

/* The lengths of `x` and of `y`. */
size_t zg_input_size(const zg_function *function);
size_t zg_output_size(const zg_function *function);

/* Each derivative is compiled on first use. `x` may be NULL for the bound values, and so may a result that is not
 * wanted. `dx`, `gradient` and `product` are as long as `x`, and `dy` as `y`. A result may overwrite an input. */
int zg_value(const zg_function *function, const double *x, double *y);
int zg_gradient(const zg_function *function, const double *x, double *y, double *gradient);
int zg_jvp(const zg_function *function, const double *x, const double *dx, double *y, double *dy);
int zg_vjp(const zg_function *function, const double *x, const double *dy, double *y, double *dx);
int zg_hvp(const zg_function *function, const double *x, const double *dx, double *y, double *gradient,
           double *product);

/* The warnings of this thread's last such call, or "". A NaN is a result, and a warning names its cause once in a
 * function's life. The text lasts until the thread's next such call. */
const char *zg_warnings(void);

/* They take NULL too. No other thread may be using what is freed. */
void zg_free_program(zg_program *program);
void zg_free_function(zg_function *function);

#ifdef __cplusplus
}
#endif
#endif

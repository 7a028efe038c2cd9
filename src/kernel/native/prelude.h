/* What every generated library starts with. WIDTH, the lanes in one vector register, is defined above.
 *
 * Calling convention: kernel number k is `void kernel_k(context *)`. It reads its arguments from `words`, and writes
 * its results to `words` as it finds that field at the end. When `call` gives non-zero or `grow` gives null, the host
 * has recorded why, and the kernel returns at once. `library.rs` and `stack.rs` have the other side of each struct. */

#if __FAST_MATH__ || __FINITE_MATH_ONLY__ || __ASSOCIATIVE_MATH__ || __RECIPROCAL_MATH__ || __NO_SIGNED_ZEROS__
#error "its flags allow fast math, which would change the results"
#endif
_Static_assert(sizeof 1.0 == 8 && __FLT_EVAL_METHOD__ % 16 == 0, "its flags change the precision of doubles");

typedef double real;
typedef __INT64_TYPE__ word;
typedef __UINT64_TYPE__ bits;

typedef struct {
    word *top, *limit, *base;
} stack;

typedef struct context context;
struct context {
    word *words;
    word *arrays;
    char *stacks;
    word *homes; /* blocks of 64 words, for the lane registers that outlive one loop over the lanes */
    const volatile char *cancelled;
    void (*const *math)(void);
    int (*call)(context *, word site, word *words, bits mask);
    word *(*grow)(context *, stack *, word *top, word words); /* gives the new top */
    bits flops[3];
};

#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline, unused))
#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)
#define ALL (~(bits)0)
#define WORD_MIN ((word)((bits)1 << 63))

/* ---- Scalars ---- */

INLINE real as_real(word w) { return (union { word w; real r; }){.w = w}.r; }
INLINE word as_word(real r) { return (union { real r; word w; }){.r = r}.w; }

#define fused __builtin_fma
#define root __builtin_sqrt
#define magnitude __builtin_fabs
#define round_down __builtin_floor
#define round_up __builtin_ceil
#define choose(c, a, b) ((c) ? (a) : (b))
#define to_real(i) ((real)(i))
#define below(i, j) ((bits)(i) < (bits)(j))

INLINE real sign(real x) { return magnitude(x) > 0 ? __builtin_copysign(1, x) : x; }
INLINE real least(real x, real y) { return unlikely(x != x) ? x : x < y ? x : y; }
INLINE real most(real x, real y) { return unlikely(x != x) ? x : x > y ? x : y; }
INLINE real guard(real x, real y) { return unlikely(y == 0 && !(magnitude(x) < __builtin_inf())) ? 0 : x; }
INLINE word int_least(word i, word j) { return i < j ? i : j; }
INLINE word int_most(word i, word j) { return i > j ? i : j; }
INLINE word to_int(real x) { return magnitude(x) < 0x1p63 ? (word)x : x > 0 ? ~WORD_MIN : x < 0 ? WORD_MIN : 0; }
INLINE word quotient(word i, word j) { return j == 0 ? 0 : j == -1 ? -i : i / j - (i % j != 0 && (i % j ^ j) < 0); }
INLINE word modulo(word i, word j) { return j == 0 ? 0 : i - quotient(i, j) * j; }
INLINE word shift_left(word i, word n) { return below(n, 64) ? (word)((bits)i << n) : 0; }
INLINE word shift_right(word i, word n) { return i >> (below(n, 64) ? n : 63); }
INLINE word shift_right_logical(word i, word n) { return below(n, 64) ? (word)((bits)i >> n) : 0; }
INLINE word multipliable(word i, word j) { return !__builtin_mul_overflow(i, j, &i); }

/* ---- Vectors: `v_f` is `f` in each lane, with -1 for true ---- */

typedef real reals __attribute__((vector_size(8 * WIDTH)));
typedef word words __attribute__((vector_size(8 * WIDTH)));
typedef bits naturals __attribute__((vector_size(8 * WIDTH)));
typedef real unaligned __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef real pair __attribute__((vector_size(16)));
typedef real quad __attribute__((vector_size(32)));

#define AT(p) (*(unaligned *)(p))

/* GCC takes longer to read immintrin.h than to compile most kernels, so it is given the builtins behind it. */
#if defined __x86_64__ && defined __clang__
#include <immintrin.h>
#define X86(builtin, intrinsic) intrinsic
#else
#define X86(builtin, intrinsic) builtin
#endif

#if WIDTH == 8
#define EACH(f) {f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)}
#elif WIDTH == 4
#define EACH(f) {f(0), f(1), f(2), f(3)}
#else
#define EACH(f) {f(0), f(1)}
#endif

#define SAME(k) x
#define NUMBER(k) k
#define BIT(k) 1 << k
#define LANE_NUMBERS ((words)EACH(NUMBER))
INLINE reals splat(real x) { return (reals)EACH(SAME); }
INLINE words splat_word(word x) { return (words)EACH(SAME); }
#if WIDTH == 4
#define v_choose(c, a, b) X86(__builtin_ia32_blendvpd256, _mm256_blendv_pd)(b, a, (reals)(c))
#else
INLINE reals v_choose(words c, reals a, reals b) { return (reals)((c & (words)a) | (~c & (words)b)); }
#endif

/* `pack` gives a bit for each lane. `keep` has `a` in the lanes whose bits are set in `m`, and `b` in the others. */
#if WIDTH == 8
typedef long long longs __attribute__((vector_size(64)));
#define v_fused(a, b, c) X86(__builtin_ia32_vfmaddpd512_mask(a, b, c, -1, 4), _mm512_fmadd_pd(a, b, c))
#define v_root(a) X86(__builtin_ia32_sqrtpd512_mask(a, a, -1, 4), _mm512_sqrt_pd(a))
#define v_round(a, how) X86(__builtin_ia32_rndscalepd_mask(a, how, a, -1, 4), _mm512_roundscale_pd(a, how))
#define pack(c) ((bits)X86(__builtin_ia32_cvtq2mask512, _mm512_movepi64_mask)((longs)(c)))
#define keep(m, a, b) X86(__builtin_ia32_movapd512_mask(a, b, m), _mm512_mask_mov_pd(b, m, a))
#define keep_fused(m, a, b, c) X86(__builtin_ia32_vfmaddpd512_mask3(a, b, c, m, 4), _mm512_mask3_fmadd_pd(a, b, c, m))
#define load_some(p, m) X86(__builtin_ia32_loadupd512_mask(p, splat(0), m), _mm512_maskz_loadu_pd(m, p))
#define store_some(p, a, m) X86(__builtin_ia32_storeupd512_mask(p, a, m), _mm512_mask_storeu_pd(p, m, a))
#elif WIDTH == 4
typedef long long longs __attribute__((vector_size(32)));
#define SIGNS(m) (splat_word(m) << (63 - LANE_NUMBERS))
#define v_fused X86(__builtin_ia32_vfmaddpd256, _mm256_fmadd_pd)
#define v_root X86(__builtin_ia32_sqrtpd256, _mm256_sqrt_pd)
#define v_round(a, how) X86(__builtin_ia32_roundpd256(a, how), _mm256_round_pd(a, how))
#define pack(c) ((bits)X86(__builtin_ia32_movmskpd256, _mm256_movemask_pd)((reals)(c)))
#define keep(m, a, b) v_choose(SIGNS(m), a, b)
INLINE reals load_some(const real *p, bits m) {
    if (__builtin_constant_p(m) && (m & 15) == 15) return AT(p);
    return X86(__builtin_ia32_maskloadpd256, _mm256_maskload_pd)((const void *)p, (longs)SIGNS(m));
}
INLINE void store_some(real *p, reals a, bits m) {
    if ((m & 15) == 15) AT(p) = a;
    else X86(__builtin_ia32_maskstorepd256, _mm256_maskstore_pd)((void *)p, (longs)SIGNS(m), a);
}
#else
#ifdef __aarch64__
INLINE reals v_fused(reals a, reals b, reals c) {
    __asm__("fmla %0.2d, %1.2d, %2.2d" : "+w"(c) : "w"(a), "w"(b));
    return c;
}
#else
INLINE reals v_fused(reals a, reals b, reals c) { return (reals){fused(a[0], b[0], c[0]), fused(a[1], b[1], c[1])}; }
#endif
INLINE reals v_root(reals a) { return (reals){root(a[0]), root(a[1])}; }
INLINE reals v_round_down(reals a) { return (reals){round_down(a[0]), round_down(a[1])}; }
INLINE reals v_round_up(reals a) { return (reals){round_up(a[0]), round_up(a[1])}; }
INLINE bits pack(words c) { return (c[0] & 1) | (c[1] & 2); }
#define keep(m, a, b) v_choose((splat_word(m) & (words)EACH(BIT)) != 0, a, b)
INLINE reals load_some(const real *p, bits m) { return (reals){m & 1 ? p[0] : 0, m & 2 ? p[1] : 0}; }
INLINE void store_some(real *p, reals a, bits m) {
    if (m & 1) p[0] = a[0];
    if (m & 2) p[1] = a[1];
}
#endif

#ifdef v_round
INLINE reals v_round_down(reals a) { return v_round(a, 9); }
INLINE reals v_round_up(reals a) { return v_round(a, 10); }
#endif

#if WIDTH < 8
#define keep_fused(m, a, b, c) keep(m, v_fused(a, b, c), c)
#endif

#define unpack(m) ((words)keep(m, (reals)splat_word(-1), splat(0)))
#define v_to_real(i) __builtin_convertvector(i, reals)
#define v_below(i, j) ((naturals)(i) < (naturals)(j))
INLINE reals v_magnitude(reals x) { return (reals)((words)x & ~WORD_MIN); }
INLINE reals v_sign(reals x) { return v_choose(v_magnitude(x) > 0, (reals)(((words)x & WORD_MIN) | as_word(1)), x); }
INLINE reals v_least(reals x, reals y) { return v_choose((x < y) | (x != x), x, y); }
INLINE reals v_most(reals x, reals y) { return v_choose((x > y) | (x != x), x, y); }
INLINE reals v_guard(reals x, reals y) { return (reals)(((y != 0) | (v_magnitude(x) < __builtin_inf())) & (words)x); }
INLINE words v_int_least(words i, words j) { return (words)v_choose(i < j, (reals)i, (reals)j); }
INLINE words v_int_most(words i, words j) { return (words)v_choose(i > j, (reals)i, (reals)j); }
INLINE words v_shift_left(words i, words n) { return (words)((naturals)i << (naturals)(n & 63)) & ((n & -64) == 0); }
INLINE words v_shift_right(words i, words n) { return i >> ((n | ((n & -64) != 0)) & 63); }
INLINE words v_shift_right_logical(words i, words n) { return (words)((naturals)i >> (naturals)(n & 63)) & ((n & -64) == 0); }

#define ONE_BY_ONE(value) { words out; for (int k = 0; k < WIDTH; k++) out[k] = value; return out; }
APART words slow_to_int(reals x) ONE_BY_ONE(to_int(x[k]))
INLINE words v_to_int(reals x) {
    return likely(!pack(~(v_magnitude(x) < 0x1p63))) ? __builtin_convertvector(x, words) : slow_to_int(x);
}
APART words slow_multipliable(words i, words j) ONE_BY_ONE(-multipliable(i[k], j[k]))
INLINE words v_multipliable(words i, words j) {
    words are_short = v_below((i + (1l << 31)) | (j + (1l << 31)), splat_word(1l << 32));
    return likely(!pack(~are_short)) ? splat_word(-1) : slow_multipliable(i, j);
}
APART words slow_quotient(words i, words j) ONE_BY_ONE(quotient(i[k], j[k]))

/* Small ints are divided as reals. One passes between the types by way of the last bits of 1.5 * 2^52. */
#define SHIFT 0x1.8p52
INLINE int are_small(words i, words j) { return !pack((j == 0) | ~v_below((i + (1l << 50)) | (j + (1l << 50)), splat_word(1l << 51))); }
INLINE reals small_real(words i) { return (reals)(i + as_word(SHIFT)) - SHIFT; }
INLINE words small_int(reals x) { return (words)(x + SHIFT) - as_word(SHIFT); }
INLINE words v_quotient(words i, words j) {
    return likely(are_small(i, j)) ? small_int(v_round_down(small_real(i) / small_real(j))) : slow_quotient(i, j);
}
INLINE words v_modulo(words i, words j) {
    if (unlikely(!are_small(i, j))) return (i - slow_quotient(i, j) * j) & (j != 0);
    return small_int(v_fused(-v_round_down(small_real(i) / small_real(j)), small_real(j), small_real(i)));
}

/* The last steps of a reduction: lane k takes in lane k + 4, then k + 2, then k + 1. */
#if WIDTH == 8
#define FOLD(f, v) f(f(f(v[0], v[4]), f(v[2], v[6])), f(f(v[1], v[5]), f(v[3], v[7])))
#elif WIDTH == 4
#define FOLD(f, v) f(f(v[0], v[2]), f(v[1], v[3]))
#else
#define FOLD(f, v) f(v[0], v[1])
#endif
#define PLUS(a, b) (a + b)
#define HALVES(half, v) ({ union { __typeof__(v) whole; half part[2]; } u = {v}; u.part[0] + u.part[1]; })
INLINE real fold_add(reals v) {
#if WIDTH == 8
    quad four = HALVES(quad, v);
    pair two = HALVES(pair, four);
#elif WIDTH == 4
    pair two = HALVES(pair, v);
#else
    pair two = v;
#endif
    return two[0] + two[1];
}
INLINE real fold_min(reals v) { return FOLD(least, v); }
INLINE real fold_max(reals v) { return FOLD(most, v); }
INLINE word fold_intadd(words v) { return FOLD(PLUS, v); }
INLINE word fold_intmin(words v) { return FOLD(int_least, v); }
INLINE word fold_intmax(words v) { return FOLD(int_most, v); }

/* ---- Blocks whose words do not all lie side by side within their array ---- */

static const word zeros[64] __attribute__((aligned(64), unused)) = {0};

#define LIVE_LANES for (word l; m && (l = __builtin_ctzll(m), 1); m &= m - 1)

INLINE bits lowest(bits count) { return count < 64 ? ~(ALL << count) : ALL; }

/* The lanes l for which first + l, wrapping as it may, is below len; is at bound; is under bound. */
INLINE bits within(bits first, bits len) {
    return (first < len ? lowest(len - first) : 0) | (unlikely(~first < 63) ? lowest(len) << -first : 0);
}
INLINE bits ramp_at(word first, word bound) { return unlikely(below(bound - first, 64)) ? (bits)1 << (bound - first) : 0; }
INLINE bits ramp_under(word first, word bound) { return within(first ^ WORD_MIN, bound ^ WORD_MIN); }

INLINE int all_within(word first, word stride, word len) {
    return below(first, len) && below(stride + len, 2 * len) && below(first + 63 * stride, len);
}

APART word *load_edge(word *to, const word *array, word len, word first, bits m) {
    bits readable = m & within(first, len);
    for (word l = 0; m; l += WIDTH, m >>= WIDTH, readable >>= WIDTH)
        AT(to + l) = load_some((const real *)array + first + l, readable);
    return to;
}

APART void store_edge(const word *from, word *array, word len, word first, bits m) {
    m &= within(first, len);
    for (word l = 0; m; l += WIDTH, m >>= WIDTH) store_some((real *)array + first + l, AT(from + l), m);
}

#define STRIDED(k) p[k * stride]
APART void load_strided(word *to, const word *array, word len, word first, word stride, bits m) {
    if (all_within(first, stride, len)) {
        const real *p = (const real *)array + first;
        for (word l = 0; l < 64; l += WIDTH, p += WIDTH * stride) AT(to + l) = (reals)EACH(STRIDED);
    } else {
        LIVE_LANES to[l] = below(first + l * stride, len) ? array[first + l * stride] : 0;
    }
}

/* Two neighbouring words of each of a few rows go to two blocks. */
typedef real loose_pair __attribute__((vector_size(16), aligned(8)));
#define PAIR(p) (*(const loose_pair *)(p))
#if WIDTH > 2
#define ROWS 4
#define JOIN(a, b) X86(__builtin_ia32_vinsertf128_pd256(__builtin_ia32_pd256_pd(a), b, 1), _mm256_set_m128d(b, a))
INLINE void split_pairs(word *to, const real *p, word stride) {
    quad even = JOIN(PAIR(p), PAIR(p + 2 * stride)), odd = JOIN(PAIR(p + stride), PAIR(p + 3 * stride));
    *(quad *)to = X86(__builtin_ia32_unpcklpd256, _mm256_unpacklo_pd)(even, odd);
    *(quad *)(to + 64) = X86(__builtin_ia32_unpckhpd256, _mm256_unpackhi_pd)(even, odd);
}
#else
#define ROWS 2
INLINE void split_pairs(word *to, const real *p, word stride) {
    pair even = PAIR(p), odd = PAIR(p + stride);
    *(pair *)to = (pair){even[0], odd[0]}, *(pair *)(to + 64) = (pair){even[1], odd[1]};
}
#endif

/* `load_strided` for two columns or more, into as many blocks. It asks for the next block's rows meanwhile. */
APART void load_rows(word *to, word columns, const word *array, word len, word first, word stride, bits m) {
    if (!all_within(first, stride, len) || !all_within(first + columns - 1, stride, len)) {
        for (word k = 0; k < columns; k++) load_strided(to + 64 * k, array, len, first + k, stride, m);
        return;
    }
    for (word l = 0; l < 64; l += 8) {
        const real *rows = (const real *)array + first + l * stride;
        for (word k = 0; k < columns; k += 2) {
            word at = int_least(k, columns - 2);
            __builtin_prefetch(rows + 64 * stride + 8 * k, 0, 2);
            __builtin_prefetch(rows + 64 * stride + 8 * k + 8, 0, 2);
#pragma GCC unroll 4
            for (word r = 0; r < 8; r += ROWS) split_pairs(to + 64 * at + l + r, rows + r * stride + at, stride);
        }
    }
}

/* Whether the block is full and in range. With no test for each lane, more of its cache misses overlap. */
INLINE int all_indices_within(const word *index, word offset, word len, bits m) {
    words within = splat_word(-1);
    for (word l = 0; l < 64; l += WIDTH) within &= v_below((words)AT(index + l) + offset, splat_word(len));
    return m == ALL && !pack(~within);
}

#define INDEXED(k) ((const real *)array)[index[l + k] + offset]
APART void load_shared(word *to, const word *array, word len, const word *index, word offset, bits m) {
    if (all_indices_within(index, offset, len, m)) {
        for (word l = 0; l < 64; l += WIDTH) AT(to + l) = (reals)EACH(INDEXED);
        return;
    }
    LIVE_LANES to[l] = below(index[l] + offset, len) ? array[index[l] + offset] : 0;
}

APART void load_private(word *to, const word *array, word len, const word *index, word offset, bits m) {
    LIVE_LANES to[l] = below(index[l] + offset, len) ? array[(index[l] + offset) * 64 + l] : 0;
}

/* A bit for each lane of a full block whose index is not that of the lane before. */
INLINE bits run_starts(const word *index) {
    bits starts = 1 | pack((words)AT(index) != (words)load_some((const real *)index - 1, ~(bits)1));
    for (word l = WIDTH; l < 64; l += WIDTH) starts |= pack((words)AT(index + l) != (words)AT(index + l - 1)) << l;
    return starts;
}

/* Rows that are sorted by group add to one element many times over, which is quicker in a register. */
#define FEW_RUNS 12
#define STORES(name, type, op) \
    APART void name##_strided(const word *from, word *array, word len, word first, word stride, bits m) { \
        if (m == ALL && all_within(first, stride, len)) { \
            _Pragma("GCC unroll 4") for (word l = 0; l < 64; l++) \
                ((type *)array)[first + l * stride] op ((const type *)from)[l]; \
            return; \
        } \
        LIVE_LANES if (likely(below(first + l * stride, len))) \
            ((type *)array)[first + l * stride] op ((const type *)from)[l]; \
    } \
    APART void name##_shared(const word *from, word *array, word len, const word *index, word offset, bits m) { \
        if (!all_indices_within(index, offset, len, m)) { \
            LIVE_LANES if (likely(below(index[l] + offset, len))) \
                ((type *)array)[index[l] + offset] op ((const type *)from)[l]; \
        } else if (__builtin_popcountll(m = run_starts(index)) > FEW_RUNS) { \
            _Pragma("GCC unroll 8") for (word l = 0; l < 64; l++) \
                ((type *)array)[index[l] + offset] op ((const type *)from)[l]; \
        } else { \
            for (word l = 0; l < 64;) { \
                type *element = (type *)array + index[l] + offset, held = *element; \
                for (word end = (m &= m - 1) ? __builtin_ctzll(m) : 64; l < end; l++) held op ((const type *)from)[l]; \
                *element = held; \
            } \
        } \
    } \
    APART void name##_private(const word *from, word *array, word len, const word *index, word offset, bits m) { \
        LIVE_LANES if (likely(below(index[l] + offset, len))) \
            ((type *)array)[(index[l] + offset) * 64 + l] op ((const type *)from)[l]; \
    }
STORES(store, word, =)
STORES(add, real, +=)
STORES(intadd, word, +=)

INLINE void prefetch_block(const word *block) {
#pragma GCC unroll 8
    for (int k = 0; k < 64; k += 8) __builtin_prefetch(block + k);
}

APART void clear(word *array, word len) {
    word k = 0;
    for (; k + WIDTH <= len; k += WIDTH) AT(array + k) = splat(0);
    for (; k < len; k++) array[k] = 0;
}

/* ---- Kernels ---- */

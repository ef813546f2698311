// Explicit vectors of doubles, as wide as the target allows.
//
// Contraction is off and every fused multiply-add is spelt out, so a cell gets the same bits in
// any lane, in any inlined copy of a function, and at any width on hardware that has FMA.
#pragma once
#include <math.h>
#if defined(__AVX__)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

#define INLINE inline __attribute__((always_inline))
#define LAMBDA __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))
#define SELDOM(condition) __builtin_expect(condition, 0)
#define UNROLL _Pragma("GCC unroll 32")

namespace parssp {

// What keeps a sum of squares from being zero.
constexpr double TINY = 1e-290;

// The overloads for vectors below would otherwise hide these.
using ::fma;
using ::sqrt;

#if defined(__AVX512F__)
constexpr int W = 8;
#elif defined(__AVX__)
constexpr int W = 4;
#else
constexpr int W = 2;
#endif

typedef double V __attribute__((vector_size(8 * W)));
typedef decltype(V{} < V{}) Mask;
typedef double Unaligned __attribute__((vector_size(8 * W), aligned(8)));

INLINE V load(const double* from) { return *reinterpret_cast<const Unaligned*>(from); }
INLINE void store(double* to, V value) { *reinterpret_cast<Unaligned*>(to) = value; }
INLINE V splat(double value) { return value - V{}; }

// A scalar function, lane by lane.
template <class Function>
INLINE V each(Function function, V a) {
  for (int lane = 0; lane < W; lane++) a[lane] = function(a[lane]);
  return a;
}

template <class Function>
INLINE V each(Function function, V a, V b) {
  for (int lane = 0; lane < W; lane++) a[lane] = function(a[lane], b[lane]);
  return a;
}

// a * b + c
INLINE V fma(V a, V b, V c) {
#if defined(__AVX512F__)
  return _mm512_fmadd_pd(a, b, c);
#elif defined(__FMA__)
  return _mm256_fmadd_pd(a, b, c);
#elif defined(__FP_FAST_FMA) || defined(__ARM_FEATURE_FMA)
  for (int lane = 0; lane < W; lane++) a[lane] = __builtin_fma(a[lane], b[lane], c[lane]);
  return a;
#else
  return a * b + c;
#endif
}
INLINE V fma(double a, V b, V c) { return fma(splat(a), b, c); }

INLINE V sqrt(V a) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_pd(0xFF, a);
#elif defined(__AVX__)
  return _mm256_sqrt_pd(a);
#else
  return V{__builtin_sqrt(a[0]), __builtin_sqrt(a[1])};
#endif
}

// Both give b where either is NaN, like the x86 instructions.
INLINE V max(V a, V b) {
#if defined(__AVX512F__)
  return _mm512_maskz_max_pd(0xFF, a, b);
#elif defined(__AVX__)
  return _mm256_max_pd(a, b);
#else
  return a > b ? a : b;
#endif
}
INLINE V min(V a, V b) { return a < b ? a : b; }

INLINE V abs(V a) { return (V)((Mask)a & 0x7FFFFFFFFFFFFFFF); }
INLINE V truth(Mask mask) { return mask ? splat(1) : V{}; }
INLINE V sign(V a) { return truth(a > 0) - truth(a < 0); }

// The argument of smaller size if both have one sign, and otherwise 0.
INLINE V minmod(V a, V b) { return max(min(a, b), V{}) + min(max(a, b), V{}); }

// 1 / a to within 13%, for positive a, from the bits alone.
INLINE V rough_inverse(V a) { return (V)(0x7FE0000000000000 - (Mask)a); }

// The cube root, to a few units in the last place, for a that is normal or zero; NaN if negative.
// Newton's method for its inverse starts from a third of the exponent, and needs no division.
INLINE V cube_root(V a) {
  typedef unsigned long Bits __attribute__((vector_size(8 * W)));
  V inverse = (V)(0x553EF0FF289DD796 - (((Bits)a >> 32) * 0x55555556 & 0xFFFFFFFF00000000));
  UNROLL for (int n = 0; n < 4; n++)
    inverse = fma((1. / 3) * inverse, fma(-(a * inverse), inverse * inverse, splat(1)), inverse);
  return a > 0 ? (a * inverse) * inverse : a < 0 ? splat(NAN) : a;
}

INLINE double modulo(double a, double b) {
  double rest = fmod(a, b);
  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

INLINE bool any(Mask mask) {
#if defined(__AVX512F__)
  return _mm512_test_epi64_mask((__m512i)mask, (__m512i)mask);
#elif defined(__AVX__)
  return _mm256_movemask_pd((V)mask);
#else
  return mask[0] | mask[1];
#endif
}

// Whether any lane has its sign bit set.
INLINE bool any_sign(Mask bits) { return any(W == 4 ? bits : bits < 0); }

// Zero, which the compiler cannot know. Loads at an offset that holds it are not shared with
// others.
INLINE int opaque_zero() {
  int zero = 0;
  asm volatile("" : "+r"(zero));
  return zero;
}

// The first `count` lanes: rows are padded to whole vectors, and the rest hold no cells.
INLINE Mask first_lanes(long count) {
  static constexpr double index[8] = {0, 1, 2, 3, 4, 5, 6, 7};
  return load(index) < double(count);
}

INLINE double largest_lane(V a) {
  double result = a[0];
  for (int lane = 1; lane < W; lane++) result = a[lane] > result ? a[lane] : result;
  return result;
}

// Subnormal results become zero while this lives: tails that decay through them are very slow.
struct FlushToZero {
#if defined(__SSE2__)
  unsigned saved = _mm_getcsr();
  FlushToZero() { _mm_setcsr(saved | 0x8040); }
  ~FlushToZero() { _mm_setcsr(saved); }
#else
  FlushToZero() {}
#endif
};

}  // namespace parssp

// HLLEM (Einfeldt et al. 1991; for any system, Dumbser and Balsara 2016): HLL, less the dissipation
// that it adds to the waves between its two speeds S- <= 0 <= S+:
//
//     H = HLL - S- S+ / (S+ - S-) R delta L (upper - lower)
//     delta_k = 1 - min(lambda_k, 0) / S- - max(lambda_k, 0) / S+
//
// Each extreme is taken over both sides, so a wave that changes direction keeps some dissipation.
// The eigenvectors L and R are those of `middle`.
#pragma once
#include "pointwise/riemann/hll.hpp"

namespace parssp {

struct Hllem {
  static constexpr bool KEEPS_CONTACTS = true;

  template <int A, class E>
  static INLINE Fan<E, A> solve(const Point<E>& lower, const Point<E>& upper,
                                const Point<E>& middle, V* out) {
    constexpr int M = E::M;
    const Side<E, A> a(lower), b(upper);
    V speeds[2][M], jump[M], waves[M], kept[M], low = splat(-CREEPING), high = splat(CREEPING);
    E::eigenvalues(Axis<A>{}, lower, speeds[0]);
    E::eigenvalues(Axis<A>{}, upper, speeds[1]);
    UNROLL for (int m = 0; m < M; m++) {
      low = min(low, min(speeds[0][m], speeds[1][m]));
      high = max(high, max(speeds[0][m], speeds[1][m]));
      jump[m] = b.q[m] - a.q[m];
    }
    const Fan<E, A> fan = {a, b, low, high};
    fan.hll(out);
    E::face_left(Axis<A>{}, middle, jump, waves);
    UNROLL for (int m = 0; m < M; m++) {
      const V backward = min(min(speeds[0][m], speeds[1][m]), V{});
      const V forward = max(max(speeds[0][m], speeds[1][m]), V{});
      // -S- S+ delta, with no division
      waves[m] *= max((backward * high + forward * low) - low * high, V{});
    }
    E::face_right(Axis<A>{}, middle, waves, kept);
    const V inverse = 1 / (high - low);
    UNROLL for (int m = 0; m < M; m++) {
      // Eigenvectors may be singular, as in a vacuum.
      const Mask finite = abs(kept[m]) < HUGE_VAL;
      out[m] = finite ? fma(inverse, kept[m], out[m]) : out[m];
    }
    return fan;
  }
};

}  // namespace parssp

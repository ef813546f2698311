// The flux of Lax and Friedrichs, which the limiter falls back on. Both functions give it twice
// over, as the cells below and above the face see it, and each of those is twice the flux.
#pragma once
#include "pointwise/context.hpp"

namespace parssp {

template <int A, class E>
INLINE void lax_friedrichs(const Point<E>& lower, const Point<E>& upper, V* h) {
  V flux[2][E::M];
  E::flux(Axis<A>{}, lower, flux[0]);
  E::flux(Axis<A>{}, upper, flux[1]);
  // A little more than the speed, so that rounding cannot draw on an empty cell.
  const V least = splat(lower.least_speed[A]);
  const V alpha = (1 + 1e-12) * max(max(least, E::speed(Axis<A>{}, lower)),
                                    max(least, E::speed(Axis<A>{}, upper)));
  UNROLL for (int m = 0; m < E::M; m++)
    h[m] = h[E::M + m] = fma(alpha, lower.q[m], flux[0][m]) + fma(-alpha, upper.q[m], flux[1][m]);
}

// For MHD. Where div B is not zero, the conservative equations take heat at the rate
// (u . B + psi) div B, so at low beta no step is short enough to keep the pressure positive.
//
// This flux therefore leaves out the cleaning. As a last resort it also lets the flow carry div B
// along: the induction equation gains -u div B (Janhunen 2000), and so no longer conserves B.
template <int A, class E>
INLINE void lax_friedrichs_mhd(const Point<E>& lower, const Point<E>& upper, bool last_resort,
                               V* h) {
  constexpr int M = E::M, FIELD = 5, PSI = 8;
  Point<E> a = lower, b = upper;
  a.q[PSI] = b.q[PSI] = V{};
  V cleaned[2 * M];
  lax_friedrichs<A>(lower, upper, cleaned);
  lax_friedrichs<A>(a, b, h);
  h[PSI] = h[M + PSI] = cleaned[PSI];
  if (!last_resort) return;
  const V jump = upper.q[FIELD + A] - lower.q[FIELD + A];
  UNROLL for (int n = 0; n < 3; n++) {
    h[FIELD + n] += jump * (lower.q[1 + n] / lower.q[0]);
    h[M + FIELD + n] -= jump * (upper.q[1 + n] / upper.q[0]);
  }
}

}  // namespace parssp

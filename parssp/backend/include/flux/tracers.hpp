// Tracers, which ride on the flux of mass that the wrapped operator finds, and never change it.
//
// With m the mass flux in the cells, Y a fraction and C the central reconstruction,
//
//     H = H_mass Y_upwind + smoothness * (C(m Y) - C(m) C(Y))
//
// All fractions pass through one linear map, so a uniform one stays uniform, and a sum stays 1.
#pragma once
#include "operator.hpp"
#include "reconstruction/weno.hpp"
#include "smoothness.hpp"

namespace parssp {

// The fraction that the variable m holds; 0 where there is no carrier.
template <class E>
INLINE V fraction(const Point<E>& point, int m) {
  return point.q[0] > E::DRY ? point.q[m] / point.q[0] : V{};
}

// Of the derived fields of `Op`, the first M are variables and the next M their fluxes. Those of
// tracers are free for the fractions.
template <class Op, class Scheme>
struct Tracers : Op {
  using E = typename Op::E;
  static constexpr int M = E::M, COUNT = E::TRACERS, FLOW = M - COUNT, G = Op::GHOST, MASS = M;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    Op::template derive<A>(c, at, fields);
    UNROLL for (int m = FLOW; m < M; m++)
      fields[m] = fraction(c.point(at), m);
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    Op::template face<A>(c, at, get, h);
    const Mask forward = c.dissipation * h[0] > 0;
    V d[COUNT][2 * G - 2], own[COUNT], sizes[COUNT], rise[COUNT];
    for (int k = 0; k < COUNT; k++) {
      auto upwind = [&](int s) LAMBDA {
        return forward ? get(FLOW + k, s) : get(FLOW + k, 1 - s);
      };
      UNROLL for (int n = 0; n < 2 * G - 2; n++)
        d[k][n] = upwind(n + 2 - G) - upwind(n + 1 - G);
      own[k] = upwind(0);
      sizes[k] = abs(own[k]) + c.spans[k];
    }
    V smoothness = Scheme::template rises_together<COUNT>(d, sizes, c.epsilon[A], rise);
    smoothness = at_front<A, G>(c, at) ? V{} : smoothness;
    // An empty cell has no fraction to reconstruct from.
    const Mask filled = Extremes<G>(variable_along<A>(c, at, 0)).least > E::DRY;
    const V mass = .5 * central<G>([&](int s) LAMBDA { return get(MASS, s); });
    for (int k = 0; k < COUNT; k++) {
      const int m = FLOW + k;
      const V rest =
          central<G>([&](int s) LAMBDA { return (get(MASS, s) - mass) * (get(m, s) - own[k]); });
      h[m] = filled ? fma(h[0], own[k] + rise[k], smoothness * rest) : h[0] * own[k];
      if constexpr (Op::LINES > M) h[M + m] = h[m];
    }
  }
};

// The same for a centred Fdot, whose first M fields are the rates of the fluxes. A tracer's rate is
// its fraction's share of the mass's, plus a rest that takes only two cells beside a jump. Where
// the density is steep, mass moves with the fraction of the cell that it leaves.
template <class Op>
struct TracersDot : Op {
  using E = typename Op::E;
  static constexpr int M = E::M, FLOW = M - E::TRACERS, G = Op::WIDEST;

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    Op::template face<A>(c, at, get, h);
    const Point<E> cells[2] = {c.point(at), c.point(at + c.stride[A])};
    const V carrier = cells[0].q[0] + cells[1].q[0];
    const V per_carrier = carrier > E::DRY ? 1 / carrier : V{};
    const Mask steep = is_steep<A, G>(c, at);
    Mask jump = at_front<A, G>(c, at);
    for (int m = FLOW; m < M; m++)
      jump |= has_jump<G>(variable_along<A>(c, at, m), c.spans[m - FLOW] * carrier);
    for (int m = FLOW; m < M; m++) {
      auto rest = [&](V share, int s) LAMBDA { return fma(-share, get(0, s), get(m, s)); };
      const V mean = (cells[0].q[m] + cells[1].q[m]) * per_carrier;
      auto of_mean = [&](int s) LAMBDA { return rest(mean, s); };
      h[m] = fma(mean, h[0], jump ? central<1>(of_mean) : central<Op::GHOST>(of_mean));
      if (SELDOM(any(steep))) {
        const V lower = fraction(cells[0], m), upper = fraction(cells[1], m);
        h[m] = steep ? fma(h[0] > 0 ? lower : upper, h[0], rest(lower, 0) + rest(upper, 1)) : h[m];
      }
      if constexpr (E::MAY_DRY) h[m] = is_even<A, G>(c, at) ? h[m] : V{};
      if constexpr (Op::LINES > M) h[M + m] = h[m];
    }
  }
};

}  // namespace parssp

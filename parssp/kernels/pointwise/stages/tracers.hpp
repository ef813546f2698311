// Tracers, which ride on the flux of mass that the numerical flux gives, and never change it.
//
// With m the mass flux in the cells, Y a fraction, C the central reconstruction and R the linear
// rise from the upwind cell to the face,
//
//     H = H_mass (Y_upwind + share * R) + share * (C(m Y) - C(m) C(Y))
//
// The share is 1 in smooth data, and elsewhere the most that makes no new extremum. Tracers that
// are `linked` take the least share of any of them, so that a sum of 1 stays 1. They could not
// share WENO's weights in that way: a lopsided stencil is unstable for data that did not choose it.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/smoothness.hpp"

namespace parssp {

// The fraction that the variable m holds; 0 where there is no carrier.
template <class E>
INLINE V fraction(const Point<E>& point, int m) {
  return point.q[0] > E::DRY ? point.q[m] / point.q[0] : V{};
}

// The share of `wanted` that is `allowed`. What is only noise on a tracer of this size is all.
INLINE V share_allowed(V wanted, V allowed, V size) {
  return min((abs(allowed) + fma(NOISE, size, splat(TINY))) / abs(wanted), splat(1));
}

// Gives each of the linked tracers the least of their shares.
template <class E>
INLINE void link(const Context<E>& c, V* shares) {
  V least = splat(1);
  for (int k = 0; k < E::TRACERS; k++) least = c.linked[k] ? min(least, shares[k]) : least;
  for (int k = 0; k < E::TRACERS; k++) shares[k] = c.linked[k] ? least : shares[k];
}

// Of the derived fields of the numerical flux, the first M are variables and the next M their
// fluxes. Those of tracers are free for the fractions.
template <class E, int G>
struct Tracers<E, G, false> {
  static constexpr int M = E::M, COUNT = E::TRACERS, FLOW = M - COUNT, MASS = M;

  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    UNROLL for (int m = FLOW; m < M; m++)
      fields[m] = fraction(c.point(at), m);
  }

  // Sets the tracers' fluxes among `h`.
  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    const Mask forward = c.dissipation * h[0] > 0;
    V own[COUNT], rise[COUNT], shares[COUNT];
    for (int k = 0; k < COUNT; k++) {
      own[k] = forward ? get(FLOW + k, 0) : get(FLOW + k, 1);
      auto upwind = [&](int s) LAMBDA {
        return (forward ? get(FLOW + k, s) : get(FLOW + k, 1 - s)) - own[k];
      };
      rise[k] = .5 * (central<G>(upwind) - upwind_bias<G>(upwind));
      const V size = abs(own[k]) + c.spans[k];
      const Mask rough = Differences<G>(upwind).excess(ROUGH_TRACER) > NOISE * size;
      shares[k] = splat(1);
      if (!any(rough)) continue;
      const V monotone = minmod(rise[k], minmod(-upwind(-1), upwind(1)));
      shares[k] = rough ? share_allowed(rise[k], monotone, size) : shares[k];
    }
    link(c, shares);
    // An empty cell has no fraction to reconstruct from. That of a film may have any size, if
    // its water has evaporated.
    const Mask filled =
        E::MAY_DRY ? is_even<A, G>(c, at) : Extremes<G>(variable_along<A>(c, at, 0)).least > E::DRY;
    const Mask front = at_front<A, G>(c, at, MARKED);
    const V mass = .5 * central<G>([&](int s) LAMBDA { return get(MASS, s); });
    for (int k = 0; k < COUNT; k++) {
      const int m = FLOW + k;
      const V share = filled ? shares[k] : V{};
      const V rest =
          central<G>([&](int s) LAMBDA { return (get(MASS, s) - mass) * (get(m, s) - own[k]); });
      h[m] = fma(h[0], fma(share, rise[k], own[k]), front ? V{} : share * rest);
    }
  }
};

// The same for a centred Fdot, whose first M fields are the rates of the fluxes. A tracer's rate is
// its fraction's part of the mass's, plus a rest. At a jump the rest stays between its values in
// the face's two cells. Where the density is steep, mass moves with the fraction of the cell that
// it leaves.
template <class E, int GHOST>
struct Tracers<E, GHOST, true> {
  static constexpr int M = E::M, COUNT = E::TRACERS, FLOW = M - COUNT, G = E::REACH;

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    const Point<E> cells[2] = {c.point(at), c.point(at + c.stride[A])};
    const V carrier = cells[0].q[0] + cells[1].q[0];
    const V per_carrier = carrier > E::DRY ? 1 / carrier : V{};
    const Mask steep = is_steep<A, G>(c, at), front = at_front<A, G>(c, at);
    auto rest = [&](int m, V part, int s) LAMBDA { return fma(-part, get(0, s), get(m, s)); };
    V near[COUNT], wide[COUNT], shares[COUNT];
    for (int k = 0; k < COUNT; k++) {
      const int m = FLOW + k;
      const V mean = (cells[0].q[m] + cells[1].q[m]) * per_carrier;
      auto of_mean = [&](int s) LAMBDA { return rest(m, mean, s); };
      near[k] = fma(mean, h[0], central<1>(of_mean));
      wide[k] = central<GHOST>(of_mean) - central<1>(of_mean);
      const V size = abs(mean) + c.spans[k];
      const Mask jump = front | has_jump<G>(variable_along<A>(c, at, m), size * carrier);
      shares[k] = splat(1);
      if (any(jump))
        shares[k] =
            jump ? share_allowed(wide[k], of_mean(1) - of_mean(0), size * abs(h[0])) : shares[k];
    }
    link(c, shares);
    for (int k = 0; k < COUNT; k++) {
      const int m = FLOW + k;
      h[m] = fma(shares[k], wide[k], near[k]);
      if (SELDOM(any(steep))) {
        const V lower = fraction(cells[0], m), upper = fraction(cells[1], m);
        const V donated =
            fma(h[0] > 0 ? lower : upper, h[0], rest(m, lower, 0) + rest(m, upper, 1));
        h[m] = steep ? donated : h[m];
      }
      if constexpr (E::MAY_DRY) h[m] = is_even<A, G>(c, at) ? h[m] : V{};
    }
  }
};

}  // namespace parssp

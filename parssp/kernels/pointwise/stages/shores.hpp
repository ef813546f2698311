// Shallow water that may be dry. Its variables are the depth, the discharges and any tracers.
//
// A face is wet if the least depth in its stencil exceeds a quarter of the greatest, and every step
// in the bed there. Other faces take the hydrostatic reconstruction of Audusse et al. (2004), with
// minmod slopes: HLL between the depths that stand above the higher bed. Fdot asks only for the
// first of the two conditions, so a thin sheet has it. It is left out at the water's edge.
//
// The bed's force is then no source but a part of the fluxes, so the two cells of a face see
// different fluxes of normal momentum. Each is measured from the cell's own pressure, which makes
// it zero in a lake at rest, whichever kind the cell's other face is.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/riemann/hll.hpp"
#include "pointwise/smoothness.hpp"

namespace parssp {

// A cell's water, at its centre or at one of its faces.
template <class E>
struct Water {
  V depth, bed, w[E::M];  // w[m] is the velocity or the fraction that variable m carries

  Water() = default;
  INLINE explicit Water(const Point<E>& point) : depth(point.q[0]), bed(E::balanced_field(point)) {
    E::primitives(point, w);
  }

  // Moved to its face toward `next`. A film that is thin against the bed's slope stays level:
  // otherwise it would gain speed for as long as it takes to drain, which is for ever.
  INLINE Water toward(const Water& next, const Water& last) const {
    const V rise = next.bed - bed, fall = bed - last.bed;
    const V half = depth > THIN_SHEET * max(abs(rise), abs(fall)) ? splat(.5) : V{};
    const V ahead = next.depth - depth, behind = depth - last.depth;
    const V deeper = half * minmod(ahead, behind);
    const Mask among_water = min(next.depth, last.depth) > E::DRY;
    Water face;
    face.depth = depth + deeper;
    face.bed = bed + (half * minmod(ahead + rise, behind + fall) - deeper);
    UNROLL for (int m = 1; m < E::M; m++)
      face.w[m] = fma(among_water ? half : V{}, minmod(next.w[m] - w[m], w[m] - last.w[m]), w[m]);
    return face;
  }
};

// Twice the fluxes that the cells `cell_a` below and `cell_b` above see, given their water at the
// face.
template <int A, class E>
INLINE void hydrostatic_flux(V g, const Water<E>& cell_a, const Water<E>& a, const Water<E>& b,
                             const Water<E>& cell_b, V* below, V* above) {
  constexpr int NORMAL = 1 + A;
  const V step = b.bed - a.bed;
  const V h_a = max(a.depth - max(step, V{}), V{}), h_b = max(b.depth - max(-step, V{}), V{});
  const V c_a = sqrt(g * h_a), c_b = sqrt(g * h_b), u_a = a.w[NORMAL], u_b = b.w[NORMAL];
  const V low = min(min(u_a - c_a, u_b - c_b), splat(-CREEPING));
  const V high = max(max(u_a + c_a, u_b + c_b), splat(CREEPING));
  const V inverse = 2 / (high - low), of_a = high * inverse, of_b = -low * inverse;
  // What leaves each side. Neither part draws on a side that is empty. A film's wave speed may be
  // lost in the rounding of its velocity, and its pressure would then push without its mass.
  const V from_a = of_a * h_a * max(u_a - low, c_a), from_b = -of_b * h_b * max(high - u_b, c_b);
  const V mass = from_a + from_b, p_a = .5 * g * (h_a * h_a), p_b = .5 * g * (h_b * h_b);
  below[0] = above[0] = mass;
  UNROLL for (int m = 1; m < E::M; m++)
    below[m] = above[m] = mass * (mass > 0 ? a.w[m] : b.w[m]);
  below[NORMAL] = above[NORMAL] = (from_a * u_a + from_b * u_b) + (of_a * p_a + of_b * p_b);
  if constexpr (E::BALANCED) {
    auto to_face = [&](const Water<E>& cell, const Water<E>& face) LAMBDA {
      return g * ((face.depth - cell.depth) + (face.bed - cell.bed)) * (face.depth + cell.depth);
    };
    below[NORMAL] += to_face(cell_a, a) - 2 * p_a;
    above[NORMAL] += to_face(cell_b, b) - 2 * p_b;
    // Water that falls from a step speeds up the cell below. With the harmonic mean of the depths,
    // a steady sheet of any depth obeys Bernoulli's law, and a film that drains gains nothing.
    const V weight =
        4 * g * (a.depth * b.depth) / (a.depth + b.depth + fma(FILM, abs(step), splat(E::DRY)));
    below[NORMAL] += weight * max(step - a.depth, V{});
    above[NORMAL] += weight * max(-step - b.depth, V{});
  }
}

template <class E, bool DOT>
struct Shores {
  static constexpr int M = E::M, LINES = E::BALANCED ? 2 * M : M, REACH = E::REACH;

  // Whether the face takes the numerical flux.
  template <int A>
  static INLINE Mask is_wet(const Context<E>& c, long at) {
    const Face<A, E> face = {c, at};
    V step = splat(E::DRY);
    UNROLL for (int s = 1 - REACH; s < REACH; s++)
      if constexpr (E::BALANCED && !DOT)
        step = max(step, abs(face.balanced_field(s + 1) - face.balanced_field(s)));
    return is_even<A, REACH>(c, at, step);
  }

  // `flux(h)` gives the numerical flux.
  template <int A, class Flux>
  static INLINE void face(const Context<E>& c, long at, Flux flux, V* h) {
    const Mask wet = is_wet<A>(c, at);
    UNROLL for (int line = 0; line < LINES; line++)
      h[line] = V{};
    if (any(wet)) {
      flux(h);
      if constexpr (E::BALANCED) take_in_bed<A>(c, at, h);
    }
    if (!any(~wet)) return;
    V shore[2 * M] = {};
    if constexpr (!DOT) at_shore<A>(c, at, shore);
    UNROLL for (int line = 0; line < LINES; line++)
      h[line] = wet ? h[line] : shore[line];
  }

  // Each cell's share of the source -g (h + b) grad(b), and its own pressure g (h^2 - b^2) / 2.
  template <int A>
  static INLINE void take_in_bed(const Context<E>& c, long at, V* h) {
    const Face<A, E> face = {c, at};
    const V g = E::gravity(face.place(0)), bed_sum = face.balanced_sum();
    UNROLL for (int m = 0; m < M; m++)
      h[M + m] = h[m];
    UNROLL for (int s = 0; s < 2; s++) {
      const V depth = face.point(s).q[0], bed = face.balanced_field(s), rise = bed_sum - 2 * bed;
      h[s * M + 1 + A] +=
          DOT ? g * load(c.rhs + c.index(0, at + s * c.stride[A])) * (rise - 2 * depth)
              : g * (depth + bed) * (rise - (depth - bed));
    }
  }

  template <int A>
  static NOINLINE void at_shore(const Context<E>& c, long at, V* h) {
    auto water = [&](int s) LAMBDA { return Water<E>(c.point(at + s * c.stride[A])); };
    const Water<E> a = water(0), b = water(1);
    const V g = E::gravity(c.place(at));
    if constexpr (REACH > 1)
      hydrostatic_flux<A>(g, a, a.toward(b, water(-1)), b.toward(a, water(2)), b, h, h + M);
    else
      hydrostatic_flux<A>(g, a, a, b, b, h, h + M);
  }

  // The limiter's first-order flux.
  template <int A>
  static INLINE void first_order(const Point<E>& lower, const Point<E>& upper, V* h) {
    const Water<E> a(lower), b(upper);
    hydrostatic_flux<A>(E::gravity(lower), a, a, b, b, h, h + M);
  }
};

}  // namespace parssp

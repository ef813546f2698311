// Cylindrical or spherical symmetry: x is the radius r, and a face has the area a = r^m.
//
// With h the planar numerical flux and C the central one, the flux through a face is
//
//     H = a (h - C(f)) + C(a f),
//
// which has the order of h. Each of the face's two cells sees H over its own area. The pressure p
// acts on the radial momentum as a gradient, so that variable takes C(a p) out of H and has C(p)
// added. The limiter's first-order flux thus replaces the geometric source too.
//
// At a front in density C would ring, so there H = a h. At a shore C would push a dry cell, so
// there each cell also takes its own pressure.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/smoothness.hpp"

namespace parssp {

template <class Op>
struct Radial : Op {
  using E = typename Op::E;
  static constexpr int M = E::M, G = Op::GHOST, LINES = 2 * M, ABOVE = Op::LINES - M;
  static constexpr int FLUX = Op::FIELDS, PRESSURE = FLUX + M, FIELDS = PRESSURE + 1;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    Op::template derive<A>(c, at, fields);
    if constexpr (A > 0) {
      UNROLL for (int f = FLUX; f < FIELDS; f++)
        fields[f] = V{};
    } else if constexpr (Op::DOT) {
      V rhs[M];
      c.gather(c.rhs, at, rhs);
      E::flux_dot(Axis<0>{}, c.point(at), rhs, fields + FLUX);
      E::hoop_dot(c.point(at), rhs, fields + PRESSURE);
    } else {
      E::flux(Axis<0>{}, c.point(at), fields + FLUX);
      fields[PRESSURE] = E::hoop(c.point(at));
    }
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    V planar[Op::LINES];
    Op::template face<A>(c, at, get, planar);
    if constexpr (A > 0) {
      UNROLL for (int m = 0; m < M; m++)
        h[m] = planar[m], h[M + m] = planar[ABOVE + m];
    } else {
      auto area = [&](int s) LAMBDA { return E::area(c.place(at + s * c.stride[0])); };
      const V here = E::upper_area(c.place(at));
      Mask shore = {};
      if constexpr (E::MAY_DRY) shore = ~Op::template is_wet<A>(c, at);
      const Mask front = E::DENSITY < 0 ? Mask{} : at_front<0, Op::WIDEST>(c, at, MARKED);
      const Mask closed = E::closed(c.place(at)) != 0;
      const V at_face = central<G>([&](int s) LAMBDA { return get(PRESSURE, s); });
      UNROLL for (int m = 0; m < M; m++) {
        const bool momentum = m == E::RADIAL_MOMENTUM;
        V correction = central<G>([&](int s) LAMBDA {
          return (area(s) - here) * (get(FLUX + m, s) - (momentum ? get(PRESSURE, s) : V{}));
        });
        correction = (momentum ? shore : shore | closed) | front ? V{} : correction;
        UNROLL for (int side = 0; side < 2; side++) {
          const V flux = planar[side * ABOVE + m];
          const V pressure = shore ? 2 * get(PRESSURE, side) : at_face;
          h[side * M + m] = momentum
                                ? fma(here, flux - pressure, correction) / area(side) + pressure
                                : fma(here, flux, correction) *
                                      E::per_mean_area(c.place(at + side * c.stride[0]));
        }
      }
    }
  }

  template <int A>
  static INLINE void first_order(const Context<E>& c, const Point<E>& lower, const Point<E>& upper,
                                 V* below, V* above) {
    Op::template first_order<A>(c, lower, upper, below, above);
    if constexpr (A == 0) {
      if constexpr (E::RADIAL_MOMENTUM >= 0) {
        below[E::RADIAL_MOMENTUM] -= 2 * E::hoop(lower);
        above[E::RADIAL_MOMENTUM] -= 2 * E::hoop(upper);
      }
      UNROLL for (int m = 0; m < M; m++) {
        below[m] *= E::upper_area(lower) * E::per_mean_area(lower);
        above[m] *= E::upper_area(lower) * E::per_mean_area(upper);
      }
      // The cell sees its own pressure in the flux of high order too, and the two are blended.
      if constexpr (E::RADIAL_MOMENTUM >= 0) {
        below[E::RADIAL_MOMENTUM] += 2 * E::hoop(lower);
        above[E::RADIAL_MOMENTUM] += 2 * E::hoop(upper);
      }
    }
  }
};

}  // namespace parssp

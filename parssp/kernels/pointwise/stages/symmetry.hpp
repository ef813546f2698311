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

template <class E, int G, bool DOT>
struct Symmetry {
  // The derived fields are the fluxes along x, and the pressure.
  static constexpr int M = E::M, PRESSURE = M, FIELDS = M + 1;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    if constexpr (A > 0) {
      UNROLL for (int f = 0; f < FIELDS; f++)
        fields[f] = V{};
    } else {
      cell_flux<DOT>(Axis<0>{}, c, at, fields);
      if constexpr (DOT) {
        V rate[M];
        c.rate(at, rate);
        E::hoop_dot(c.point(at), rate, fields + PRESSURE);
      } else {
        fields[PRESSURE] = E::hoop(c.point(at));
      }
    }
  }

  // Turns the 2 M planar fluxes `h` into H, as the cells below and above see it.
  template <int A, class Get>
  static INLINE void weigh(const Context<E>& c, long at, Get get, V* h) {
    if constexpr (A == 0) {
      const Face<A, E> face = {c, at};
      auto area = [&](int s) LAMBDA { return E::area(face.place(s)); };
      const V here = E::upper_area(face.place(0));
      Mask shore = {};
      if constexpr (E::MAY_DRY) shore = ~Shores<E, DOT>::template is_wet<A>(c, at);
      const Mask front = E::DENSITY < 0 ? Mask{} : at_front<0, E::REACH>(c, at, MARKED);
      const Mask closed = face.is_wall() | (E::closed(face.place(0)) != 0);
      const V at_face = central<G>([&](int s) LAMBDA { return get(PRESSURE, s); });
      UNROLL for (int m = 0; m < M; m++) {
        const bool momentum = m == E::RADIAL_MOMENTUM;
        V correction = central<G>([&](int s) LAMBDA {
          return (area(s) - here) * (get(m, s) - (momentum ? get(PRESSURE, s) : V{}));
        });
        correction = (momentum ? shore : shore | closed) | front ? V{} : correction;
        UNROLL for (int side = 0; side < 2; side++) {
          V& flux = h[side * M + m];
          const V pressure = shore ? 2 * get(PRESSURE, side) : at_face;
          flux = momentum ? fma(here, flux - pressure, correction) / area(side) + pressure
                          : fma(here, flux, correction) * E::per_mean_area(face.place(side));
        }
      }
    }
  }

  // The same for the limiter's flux. A cell sees its own pressure in the flux of high order too,
  // and the two are blended.
  template <int A>
  static INLINE void weigh_first_order(const Point<E>& lower, const Point<E>& upper, V* h) {
    if constexpr (A == 0) {
      UNROLL for (int line = 0; line < 2 * M; line++) {
        const Point<E>& cell = line < M ? lower : upper;
        const V share = E::upper_area(lower) * E::per_mean_area(cell), own = 2 * E::hoop(cell);
        h[line] = line % M == E::RADIAL_MOMENTUM ? (h[line] - own) * share + own : h[line] * share;
      }
    }
  }

  // The rule of viscous.hpp is applied to a f_v, and each of a face's two cells sees the result
  // over its own area.
  //
  // The radial momentum is not conserved. With the hoop strain w = m u / r, which is smooth across
  // the axis, the force on it is the planar one plus m (tau_rr - tau_hoop) / r = 2 mu dw/dr. That
  // term is shared among the cell's two faces, so that the limiter scales it with the other
  // stresses.
  template <int A, class Get>
  static INLINE void add_viscous(const Context<E>& c, long at, Get get, V* h) {
    using Planar = Viscous<E, DOT>;
    V near[M], cells[2][M];
    Planar::template fluxes<A>(c, at, get, near, cells);
    const Face<A, E> face = {c, at};
    const Point<E> places[2] = {face.place(0), face.place(1)};
    const Mask wall = face.is_wall();
    UNROLL for (int line = 0; line < 2 * M; line++) {
      const int side = line / M, m = line % M;
      if (!E::IS_VISCOUS[m]) continue;
      if (A > 0 || m == E::RADIAL_MOMENTUM) {
        h[line] = Planar::extrapolated(near[m], cells[0][m] + cells[1][m], wall, h[line]);
        if constexpr (A == 0 && E::HOOP_STRAIN >= 0) h[line] -= hoop_force(c, at, get, side);
      } else {
        // The two cells' areas differ, so their fluxes would not cancel at a mirror.
        const V flux = Planar::extrapolated(
            E::upper_area(places[0]) * near[m],
            E::area(places[0]) * cells[0][m] + E::area(places[1]) * cells[1][m],
            wall | (E::closed(places[0]) != 0), V{});
        h[line] = fma(flux, E::per_mean_area(places[side]), h[line]);
      }
    }
  }

  // Twice 2 mu (w at the face - w in the cell), or its time derivative, for the cell on one side.
  template <class Get>
  static INLINE V hoop_force(const Context<E>& c, long at, Get get, int side) {
    constexpr int VALUES = E::VISCOUS_VALUES;
    V arguments[1 + DOT][VALUES + 1], force;
    UNROLL for (int copy = 0; copy <= DOT; copy++) {
      auto strain = [&](int s) LAMBDA { return get(copy * VALUES + E::HOOP_STRAIN, s); };
      UNROLL for (int k = 0; k < VALUES; k++)
        arguments[copy][k] = get(copy * VALUES + k, side);
      arguments[copy][VALUES] = central<Viscous<E, DOT>::REACH>(strain) - 2 * strain(side);
    }
    if constexpr (DOT)
      E::hoop_force_dot(Axis<0>{}, c.place(at), arguments[0], &force);
    else
      E::hoop_force(Axis<0>{}, c.place(at), arguments[0], &force);
    return force;
  }
};

}  // namespace parssp

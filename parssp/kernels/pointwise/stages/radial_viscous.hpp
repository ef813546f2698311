// A viscous flux under cylindrical or spherical symmetry, where a face has the area a = r^m.
//
// The rule of viscous_stencil.hpp is applied to a f_v, and each of a face's two cells sees the
// result over its own area. Nothing crosses the axis: see radial.hpp.
//
// The radial momentum is not conserved. With the hoop strain w = m u / r, which is smooth across
// the axis, the force on it is the planar one plus m (tau_rr - tau_hoop) / r = 2 mu dw/dr. That
// term is shared among the cell's two faces, so that the limiter scales it with the other stresses.
#pragma once
#include "pointwise/stages/viscous_operator.hpp"

namespace parssp {

template <class Op>
struct RadialViscous : Viscous<Op> {
  using E = typename Op::E;
  using Planar = Viscous<Op>;
  using Stencil = typename Planar::Stencil;
  static constexpr int M = E::M, LINES = 2 * M, ABOVE = Op::LINES - M, VALUES = Stencil::VALUES;

  // Twice 2 mu (w at the face - w in the cell), or its time derivative, for the cell on one side.
  template <class Get>
  static INLINE V hoop_force(const Context<E>& c, long at, Get get, int side) {
    V arguments[Stencil::COPIES][VALUES + 1], force;
    UNROLL for (int copy = 0; copy < Stencil::COPIES; copy++) {
      const int first = Planar::FIRST + copy * VALUES;
      auto strain = [&](int s) LAMBDA { return get(first + E::HOOP_STRAIN, s); };
      UNROLL for (int k = 0; k < VALUES; k++)
        arguments[copy][k] = get(first + k, side);
      arguments[copy][VALUES] = central<2>(strain) - 2 * strain(side);
    }
    if constexpr (Op::DOT)
      E::hoop_force_dot(Axis<0>{}, c.place(at), arguments[0], &force);
    else
      E::hoop_force(Axis<0>{}, c.place(at), arguments[0], &force);
    return force;
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    V inviscid[Op::LINES], near[M], cells[2][M];
    Op::template face<A>(c, at, get, inviscid);
    Planar::template fluxes<A>(c, at, get, near, cells);
    const Point<E> places[2] = {c.place(at), c.place(at + c.stride[0])};
    const Mask wall = is_sealed<A>(c, at);
    UNROLL for (int line = 0; line < LINES; line++) {
      const int side = line / M, m = line % M;
      h[line] = inviscid[side * ABOVE + m];
      if (!E::IS_VISCOUS[m]) continue;
      if (A > 0 || m == E::RADIAL_MOMENTUM) {
        h[line] = Stencil::add(near[m], cells[0][m] + cells[1][m], wall, h[line]);
        if constexpr (A == 0 && E::RADIAL_MOMENTUM >= 0) h[line] -= hoop_force(c, at, get, side);
      } else {
        // The two cells' areas differ, so their fluxes would not cancel at a mirror.
        const V flux =
            Stencil::add(E::upper_area(places[0]) * near[m],
                         E::area(places[0]) * cells[0][m] + E::area(places[1]) * cells[1][m],
                         wall | (E::closed(places[0]) != 0), V{});
        h[line] = fma(flux, E::per_mean_area(places[side]), h[line]);
      }
    }
  }
};

}  // namespace parssp

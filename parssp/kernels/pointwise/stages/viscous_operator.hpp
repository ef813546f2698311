// An operator with a viscous flux added to its faces. viscous_stencil.hpp has the formula.
#pragma once
#include <type_traits>

#include "cpu/viscous_planes.hpp"

namespace parssp {

// An operator of the kind of Op, whose faces carry nothing.
template <class Op>
struct NoFlux : Operator<typename Op::E, Op::WIDEST, Op::DOT> {
  using E = typename Op::E;
  static constexpr int GHOST = 2, FIELDS = 0;

  template <int A>
  static INLINE void derive(const Context<E>&, long, V*) {}

  template <int A, class Get>
  static INLINE void face(const Context<E>&, long, Get, V* h) {
    UNROLL for (int m = 0; m < E::M; m++)
      h[m] = V{};
  }
};

template <class Op>
struct Viscous : Op {
  using E = typename Op::E;
  static constexpr int M = E::M, REACH = Op::WIDEST > 1 ? 2 : 1;
  using Stencil = ViscousStencil<E, Op::DOT, REACH>;
  static constexpr int FIRST = Op::FIELDS, CROSS = FIRST + Stencil::N;
  static constexpr int FIELDS = CROSS + Stencil::CROSSES;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    Op::template derive<A>(c, at, fields);
    Stencil::values(c, at, fields + FIRST);
    V around[E::D][2 * REACH + 1][Stencil::N];
    for_axes<E::D>([&](auto axis) LAMBDA {
      UNROLL for (int s = -REACH; s <= REACH; s++)
        if (axis.value != A && s != 0)
          Stencil::values(c, at + s * c.stride[axis.value], around[axis.value][REACH + s]);
    });
    auto value = [&](auto axis, int f, int s) LAMBDA {
      return s == 0 ? fields[FIRST + f] : around[axis.value][REACH + s][f];
    };
    Stencil::template cross<A>(c, at, value, fields + CROSS);
  }

  // f_v at the face above `at`, and in its two cells if the stencil reaches that far.
  template <int A, class Get>
  static INLINE void fluxes(const Context<E>& c, long at, Get get, V* near, V (*sides)[M]) {
    Stencil::template at_face<A>(
        c, at, [&](int f, int s) LAMBDA { return get(FIRST + f, s); },
        [&](int f) LAMBDA {
          return interpolated<REACH>([&](int s) LAMBDA { return get(CROSS + f, s); });
        },
        near);
    if constexpr (REACH > 1) {
      UNROLL for (int side = 0; side < 2; side++)
        Stencil::template in_cell<A>(
            c, at + side * c.stride[A],
            [&](int f, int s) LAMBDA { return get(FIRST + f, side + s); },
            [&](int f) LAMBDA { return get(CROSS + f, side); }, sides[side]);
    }
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    Op::template face<A>(c, at, get, h);
    V near[M], sides[2][M] = {};
    fluxes<A>(c, at, get, near, sides);
    const Mask wall = is_sealed<A>(c, at);
    UNROLL for (int line = 0; line < Op::LINES; line++) {
      const int m = line % M;
      if (E::IS_VISCOUS[m])
        h[line] = Stencil::add(near[m], sides[0][m] + sides[1][m], wall, h[line]);
    }
  }
};

// A sweep in 2D or 3D finds the same faces with less work, unless another wrapper changes them.
template <class Op>
struct Parts<Viscous<Op>, std::enable_if_t<(Op::E::D > 1 && Op::WIDEST > 1)>> {
  using Main = Op;
  using Rest = Viscous<NoFlux<Op>>;
  using Planes = ViscousPlanes<Op>;
};

}  // namespace parssp

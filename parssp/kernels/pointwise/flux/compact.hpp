// The Fdot of Lax and Wendroff (1960), on three points per axis: u_t is formed at each face, from
// the jump in the flux across it and the mean of the transverse terms beside it. It reads corner
// ghosts.
#pragma once
#include "pointwise/pipeline.hpp"

namespace parssp {

template <class E>
struct Compact : Operator<E, 1, true> {
  using Base = Operator<E, 1, true>;
  static constexpr int M = E::M, GHOST = 1, REST = M, FIELDS = 2 * M;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    Point<E> point = c.point(at);
    V transverse[M] = {}, source[M + 1];
    for_axes<E::D>([&](auto axis) LAMBDA {
      constexpr int B = axis.value;
      if constexpr (B != A) {
        V low[M], high[M];
        E::flux(axis, c.point(at - c.stride[B]), low);
        E::flux(axis, c.point(at + c.stride[B]), high);
        UNROLL for (int m = 0; m < M; m++)
          transverse[m] += .5 * per_width<B>(c, at) * (low[m] - high[m]);
        if constexpr (E::BALANCED) point.slope[B] = Base::template slope<B>(c, at);
      }
    });
    E::flux(Axis<A>{}, point, fields);
    E::source(point, source);
    UNROLL for (int m = 0; m < M; m++)
      fields[REST + m] = transverse[m] + source[m];
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    const Point<E> middle = midpoint(c.point(at), c.point(at + c.stride[A]));
    V rhs[M], coefficient[M] = {}, rise = {};
    if constexpr (E::BALANCED) {
      E::balance(Axis<A>{}, middle, coefficient);
      rise =
          Base::template balanced_field<A>(c, at, 1) - Base::template balanced_field<A>(c, at, 0);
    }
    UNROLL for (int m = 0; m < M; m++) {
      V jump = get(m, 0) - get(m, 1);
      if constexpr (E::BALANCED) jump += coefficient[m] * rise;
      rhs[m] = fma(per_gap<A>(c, at), jump, .5 * (get(REST + m, 0) + get(REST + m, 1)));
    }
    E::flux_dot(Axis<A>{}, middle, rhs, h);
    UNROLL for (int m = 0; m < M; m++)
      h[m] += h[m];
  }
};

}  // namespace parssp

// Lax-Friedrichs flux splitting (Shu and Osher 1989): f = (f + alpha u) / 2 + (f - alpha u) / 2,
// with each half reconstructed from its upwind side. alpha is the largest speed in the stencil.
// With DOT, f'(u) F(u) and F(u) take the places of f and u. With HYBRID, a face in smooth data
// takes the linear limit of WENO5, which is the same in any basis.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/smoothness.hpp"

namespace parssp {

template <class E, class Reconstruction, bool DOT, bool HYBRID>
struct Split {
  static constexpr int M = E::M, GHOST = Reconstruction::GHOST, WIDTH = 2 * GHOST - 1;
  static constexpr int FLUX = M, SPEED = 2 * M, FIELDS = 2 * M + 1;
  static constexpr bool BALANCED = E::BALANCED && !DOT;
  using Terms = Operator<E, GHOST, DOT>;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    const Point<E> point = c.point(at);
    if constexpr (DOT) {
      c.gather(c.rhs, at, fields);
      E::flux_dot(Axis<A>{}, point, fields, fields + FLUX);
    } else {
      E::level(point, fields);
      E::flux(Axis<A>{}, point, fields + FLUX);
    }
    fields[SPEED] = max(splat(c.least_speed[A]), E::speed(Axis<A>{}, point));
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    // 1. The splitting speed, and the mean state at the face.
    V alpha = get(SPEED, 1 - GHOST);
    UNROLL for (int s = 2 - GHOST; s <= GHOST; s++)
      alpha = max(alpha, get(SPEED, s));
    alpha *= c.dissipation;
    Point<E> sides[2] = {c.point(at), c.point(at + c.stride[A])};
    if constexpr (!DOT && !BALANCED) {  // the same numbers, from nearer memory
      UNROLL for (int m = 0; m < M; m++) {
        sides[0].q[m] = get(m, 0);
        sides[1].q[m] = get(m, 1);
      }
    }
    const Point<E> middle = midpoint(sides[0], sides[1]);

    Mask rough = {};
    V linear[M];
    if constexpr (HYBRID) {
      V size[M], fifth[M] = {};
      E::sizes(middle, size);
      rough = is_rough<E>(get, size, fifth);
      UNROLL for (int m = 0; m < M; m++)
        h[m] = linear[m] = fma(-1. / 30 * alpha, fifth[m],
                               central<3>([&](int s) LAMBDA { return get(FLUX + m, s); }));
      if (!any(rough & wanted_lanes(get))) return;
    }

    // 2. The part of the flux that the source balances is frozen at the face and taken out.
    V frozen[M] = {};
    if constexpr (BALANCED) E::balance(Axis<A>{}, middle, frozen);

    // 3. Split and reconstruct.
    auto halves = [&](int m, V* plus, V* minus) LAMBDA {
      UNROLL for (int n = 0; n <= WIDTH; n++) {
        const int s = n + 1 - GHOST;
        V flux = get(FLUX + m, s), dissipation = alpha * get(m, s);
        if constexpr (BALANCED) flux -= frozen[m] * Terms::template balanced_field<A>(c, at, s);
        if (n < WIDTH) plus[n] = flux + dissipation;
        if (n > 0) minus[WIDTH - n] = flux - dissipation;
      }
    };
    if constexpr (E::SHARES_WEIGHTS && !DOT)
      Reconstruction::template split_faces_alike<M, E::DENSITY>(halves, c.epsilon[A], h);
    else
      Reconstruction::split(Axis<A>{}, middle, halves, c.epsilon[A], h);

    // 4. Put the balanced part back, with the source's own linear stencil.
    if constexpr (BALANCED) {
      const V field = Terms::template balanced_face<A>(c, at);
      UNROLL for (int m = 0; m < M; m++)
        h[m] = fma(frozen[m], field, h[m]);
    }
    if constexpr (HYBRID) {
      UNROLL for (int m = 0; m < M; m++)
        h[m] = rough ? h[m] : linear[m];
    }
  }
};

}  // namespace parssp

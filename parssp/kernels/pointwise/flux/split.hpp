// Lax-Friedrichs flux splitting (Shu and Osher 1989): f = (f + alpha u) / 2 + (f - alpha u) / 2,
// with each half reconstructed from its upwind side. alpha is the largest speed in the stencil.
// With DOT, f'(u) F(u) and F(u) take the places of f and u. With HYBRID, a face in smooth data
// takes the linear limit of WENO5, which is the same in any basis.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/smoothness.hpp"

namespace parssp {

// First-order reconstruction: a face takes the value of its upwind cell.
struct Upwind {
  static constexpr int GHOST = 1;

  template <int M, class Halves>
  static INLINE void split_faces(Halves halves, double, V* out) {
    UNROLL for (int m = 0; m < M; m++) {
      V plus, minus;
      halves(m, &plus, &minus);
      out[m] = plus + minus;
    }
  }
};

// A reconstruction is one of the next two around a scalar scheme, such as Upwind or Weno. In
// `split(axis, middle, halves, epsilon, out)`, halves(m, plus, minus) gives the 2 GHOST - 1 values
// of each half of a split flux, ordered from upwind to downwind, and out[m] becomes the sum of
// their values at the face, whose mean state is `middle`.
template <class Scheme>
struct Componentwise : Scheme {
  template <class E, int A, class Halves>
  static INLINE void split(Axis<A>, const Point<E>&, Halves halves, double epsilon, V* out) {
    Scheme::template split_faces<E::M>(halves, epsilon, out);
  }
};

// Projects with the left eigenvectors of the face's mean state, and back with the right ones.
template <class Scheme>
struct Characteristic : Scheme {
  template <class E, int A, class Halves>
  static INLINE void split(Axis<A> axis, const Point<E>& middle, Halves halves, double epsilon,
                           V* out) {
    constexpr int M = E::M, WIDTH = 2 * Scheme::GHOST - 1;
    V split[2][M][WIDTH], waves[M];
    UNROLL for (int m = 0; m < M; m++)
      halves(m, split[0][m], split[1][m]);
    UNROLL for (int n = 0; n < WIDTH; n++) {
      UNROLL for (int half = 0; half < 2; half++) {
        V vector[M], projected[M];
        UNROLL for (int m = 0; m < M; m++)
          vector[m] = split[half][m][n];
        E::left(axis, middle, vector, projected);
        UNROLL for (int m = 0; m < M; m++)
          split[half][m][n] = projected[m];
      }
    }
    auto projected_halves = [&](int m, V* plus, V* minus) LAMBDA {
      UNROLL for (int n = 0; n < WIDTH; n++) {
        plus[n] = split[0][m][n];
        minus[n] = split[1][m][n];
      }
    };
    Scheme::template split_faces<M>(projected_halves, epsilon, waves);
    E::right(axis, middle, waves, out);
  }
};

template <class E, class Reconstruction, bool DOT, bool HYBRID>
struct Split {
  static constexpr FluxKind KIND = FluxKind::SPLIT;
  static constexpr int M = E::M, GHOST = Reconstruction::GHOST, WIDTH = 2 * GHOST - 1;
  static constexpr int FLUX = M, SPEED = 2 * M, FIELDS = 2 * M + 1;
  static constexpr bool BALANCED = E::BALANCED && !DOT;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    const Point<E> point = c.point(at);
    DOT ? c.rate(at, fields) : E::level(point, fields);
    cell_flux<DOT>(Axis<A>{}, c, at, fields + FLUX);
    fields[SPEED] = max(splat(c.least_speed[A]), E::speed(Axis<A>{}, point));
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    // 1. The splitting speed, and the mean state at the face.
    V alpha = get(SPEED, 1 - GHOST);
    UNROLL for (int s = 2 - GHOST; s <= GHOST; s++)
      alpha = max(alpha, get(SPEED, s));
    alpha *= c.dissipation;
    const Face<A, E> face = {c, at};
    Point<E> sides[2] = {face.point(0), face.point(1)};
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
        if constexpr (BALANCED) flux -= frozen[m] * face.balanced_field(s);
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
      const V field = face.balanced_sum();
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

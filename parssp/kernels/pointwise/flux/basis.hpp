// The variables that are reconstructed: the components themselves, or the amplitudes of the waves.
//
// A reconstruction is one of these two around a scalar scheme, such as Upwind or Weno. In
// `split(axis, middle, halves, epsilon, out)`, halves(m, plus, minus) gives the 2 GHOST - 1 values
// of each half of a split flux, ordered from upwind to downwind, and out[m] becomes the sum of
// their values at the face, whose mean state is `middle`.
#pragma once
#include "pointwise/context.hpp"

namespace parssp {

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

}  // namespace parssp

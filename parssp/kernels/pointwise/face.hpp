// Curved walls. Their ghosts are no exact mirror image, so the flux through them is cut down to
// what a mirror would pass: that of the components which it negates, such as the normal momentum.
#pragma once
#include "pointwise/frame.hpp"

namespace parssp {

// Cuts down the M fluxes `h` through the face above `at`, where `wall` holds.
template <int A, int G, class E>
NOINLINE void seal(const Context<E>& c, long at, Mask wall, V* h) {
  constexpr int D = E::D;
  V kept[E::M], vector[D], flux[D];
  face_vector<A, G>(c, at, vector);
  UNROLL for (int m = 0; m < E::M; m++)
    kept[m] = E::IS_ODD[A][m] ? h[m] : V{};
  UNROLL for (int k = 0; k < E::VECTOR_COUNT; k++) {
    const int* components = E::VECTORS[k];
    UNROLL for (int a = 0; a < D; a++)
      flux[a] = h[components[a]];
    const V along = dot<D>(flux, vector) / dot<D>(vector, vector);
    UNROLL for (int a = 0; a < D; a++)
      kept[components[a]] =
          (E::IS_ODD[A][components[A]] ? along * vector[a] : V{}) +
          (E::IS_ODD[A][components[(A + 1) % D]] ? flux[a] - along * vector[a] : V{});
  }
  UNROLL for (int m = 0; m < E::M; m++)
    h[m] = wall ? kept[m] : h[m];
}

// The same through a copy, so that the fluxes of other faces can stay in registers.
template <int A, int G, class E>
INLINE void seal_where(const Context<E>& c, long at, Mask wall, V* h) {
  if (!SELDOM(any(wall))) return;
  V copy[E::M];
  UNROLL for (int m = 0; m < E::M; m++)
    copy[m] = h[m];
  seal<A, G>(c, at, wall, copy);
  UNROLL for (int m = 0; m < E::M; m++)
    h[m] = copy[m];
}

template <class Op>
struct CurvedWalls : Op {
  using E = typename Op::E;

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    Op::template face<A>(c, at, get, h);
    UNROLL for (int line = 0; line < Op::LINES; line += E::M)
      seal_where<A, Op::WIDEST>(c, at, is_sealed<A>(c, at), h + line);
  }

  template <int A>
  static INLINE void first_order(const Context<E>& c, long at, const Point<E>& lower,
                                 const Point<E>& upper, V* below, V* above) {
    Op::template first_order<A>(c, at, lower, upper, below, above);
    seal_where<A, Op::WIDEST>(c, at, is_sealed<A>(c, at), below);
    seal_where<A, Op::WIDEST>(c, at, is_sealed<A>(c, at), above);
  }
};

}  // namespace parssp

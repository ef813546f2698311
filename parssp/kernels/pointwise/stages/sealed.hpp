// Walls that nothing crosses, although their ghosts are not mirror images: those that are no-slip,
// or continue a hydrostatic pressure. Only the variables that a mirror negates keep their flux.
#pragma once
#include "pointwise/pipeline.hpp"

namespace parssp {

template <class Op>
struct Sealed : Op {
  using E = typename Op::E;

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    Op::template face<A>(c, at, get, h);
    const Mask wall = is_sealed<A>(c, at);
    UNROLL for (int line = 0; line < Op::LINES; line++)
      if (!E::IS_ODD[A][line % E::M]) h[line] = wall ? V{} : h[line];
  }
};

}  // namespace parssp

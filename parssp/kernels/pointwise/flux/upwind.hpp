// First-order reconstruction: a face takes the value of its upwind cell.
#pragma once
#include "cpu/simd.hpp"

namespace parssp {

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

}  // namespace parssp

// The limiter's flux for MHD. Where div B is not zero, the conservative equations take heat at the
// rate (u . B + psi) div B, so at low beta no step is short enough to keep the pressure positive.
//
// This flux therefore leaves out the cleaning. As a last resort it also lets the flow carry div B
// along: the induction equation gains -u div B (Janhunen 2000), and so no longer conserves B.
#pragma once
#include "pointwise/pipeline.hpp"

namespace parssp {

template <class Op>
struct Monopoles : Op {
  using E = typename Op::E;
  static constexpr int FIELD = 5, PSI = 8;

  template <int A>
  static INLINE void first_order(const Context<E>& c, const Point<E>& lower, const Point<E>& upper,
                                 V* below, V* above) {
    Point<E> a = lower, b = upper;
    a.q[PSI] = b.q[PSI] = V{};
    V cleaned[E::M];
    Op::template first_order<A>(c, lower, upper, cleaned, above);
    Op::template first_order<A>(c, a, b, below, above);
    below[PSI] = above[PSI] = cleaned[PSI];
    if (!c.last_resort) return;
    const V jump = upper.q[FIELD + A] - lower.q[FIELD + A];
    UNROLL for (int n = 0; n < 3; n++) {
      below[FIELD + n] += jump * (lower.q[1 + n] / lower.q[0]);
      above[FIELD + n] -= jump * (upper.q[1 + n] / upper.q[0]);
    }
  }
};

}  // namespace parssp

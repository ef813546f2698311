// Diffusion with constant coefficients, as the flux -coefficient * (central difference).
#pragma once
#include "pointwise/pipeline.hpp"

namespace parssp {

template <class Op>
struct Diffusion : Op {
  using E = typename Op::E;

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    Op::template face<A>(c, at, get, h);
    V coefficient[E::M];
    E::diffusion(c.place(at), coefficient);
    UNROLL for (int m = 0; m < E::M; m++) {
      const double* values = (Op::DOT ? c.rhs : c.state) + c.index(m, at);
      auto value = [&](int s) LAMBDA { return load(values + s * c.stride[A]); };
      if constexpr (E::STRETCHED[A] && Op::WIDEST > 1) {
        // Richardson's rule, as in viscous.hpp.
        const V near = per_gap<A>(c, at) * (value(1) - value(0));
        const V sides = per_mean_gap<A>(c, at) * (value(1) - value(-1)) +
                        per_mean_gap<A>(c, at + c.stride[A]) * (value(2) - value(0));
        h[m] = fma(-2 * coefficient[m], fma(-1. / 12, sides, 4. / 3 * near), h[m]);
      } else {
        const V jump = central_difference<Op::WIDEST>(value);
        h[m] = fma(-2 * per_gap<A>(c, at) * coefficient[m], jump, h[m]);
      }
    }
  }
};

}  // namespace parssp

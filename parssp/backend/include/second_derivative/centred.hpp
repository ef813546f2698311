// Fdot as central differences of f'(u) F(u) (Seal, Guclu and Christlieb 2014). It enters a step
// with one more power of dt than F, so one order less than the scheme's is enough.
#pragma once
#include "operator.hpp"
#include "smoothness.hpp"

namespace parssp {

// Twice the face value of f'(u) F(u), which `get` gives in the cells, from 2 G of them. At a front
// it stays between the two cells' values, or else the front would ring.
template <int A, int G, int WIDEST, class E, class Get>
INLINE void centred_flux(const Context<E>& c, long at, Get get, V* h) {
  UNROLL for (int m = 0; m < E::M; m++)
    h[m] = central<G>([&](int s) LAMBDA { return get(m, s); });
  if constexpr (E::LIMITS_FDOT) {
    const Mask front = at_front<A, WIDEST>(c, at);
    if (!any(front)) return;
    UNROLL for (int m = 0; m < E::M - E::TRACERS; m++) {
      const V a = get(m, 0) + get(m, 0), b = get(m, 1) + get(m, 1);
      h[m] = front ? max(min(h[m], max(a, b)), min(a, b)) : h[m];
    }
  }
}

// WIDEST is the GHOST of F.
template <class E, int WIDEST>
struct Centred : Operator<E, WIDEST, true> {
  static constexpr int M = E::M, GHOST = WIDEST > 3 ? 3 : 2, FIELDS = M;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    V rhs[M];
    c.gather(c.rhs, at, rhs);
    E::flux_dot(Axis<A>{}, c.point(at), rhs, fields);
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    centred_flux<A, GHOST, WIDEST>(c, at, get, h);
  }
};

}  // namespace parssp

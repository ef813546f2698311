// Fdot as central differences of f'(u) F(u) (Seal, Guclu and Christlieb 2014). It enters a step
// with one more power of dt than F, so one order less than the scheme's is enough.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/smoothness.hpp"

namespace parssp {

// Where a contact crosses a face at a shallow angle, the mean of the two cells' rates may pump mass
// from the light one to the heavy one. In the `front` lanes this takes out of `h` as much of that
// as the quieter cell does not share, at a constant velocity and pressure.
template <int A, class E, class Get>
INLINE void stop_pumping(const Context<E>& c, long at, Get get, Mask front, V* h) {
  constexpr int R = E::DENSITY;
  const Point<E> lower = c.point(at), upper = c.point(at + c.stride[A]);
  const V rise = upper.q[R] - lower.q[R];
  const V excess = h[R] - minmod(h[R], 4 * minmod(get(R, 0), get(R, 1)));
  Mask pumping = front & (excess * sign(rise) > 0);
  if (!any(pumping)) return;
  V a[2], b[2], carried[E::M];
  E::cell_signal(Axis<A>{}, lower, a);
  E::cell_signal(Axis<A>{}, upper, b);
  // The stiffness rho c^2 is the same on both sides of a contact.
  const V of_lower = lower.q[R] * (a[1] * a[1]), of_upper = upper.q[R] * (b[1] * b[1]);
  pumping &= abs(of_upper - of_lower) * (lower.q[R] + upper.q[R]) <
             CONTACT * abs(rise) * (of_lower + of_upper);
  E::per_density(midpoint(lower, upper), carried);
  UNROLL for (int m = 0; m < E::M - E::TRACERS; m++)
    h[m] = pumping ? fma(-excess, carried[m], h[m]) : h[m];
}

// Twice the face value of f'(u) F(u), which `get` gives in the cells, from 2 G of them. At a front
// it stays between the two cells' values, or else the front would ring.
template <int A, int G, class E, class Get>
INLINE void centred_flux(const Context<E>& c, long at, Get get, V* h) {
  UNROLL for (int m = 0; m < E::M; m++)
    h[m] = central<G>([&](int s) LAMBDA { return get(m, s); });
  if constexpr (E::LIMITS_FDOT) {
    const Mask front = at_front<A, E::REACH>(c, at);
    if (!any(front)) return;
    auto between = [&](int m) LAMBDA {
      const V a = get(m, 0) + get(m, 0), b = get(m, 1) + get(m, 1);
      return max(min(h[m], max(a, b)), min(a, b));
    };
    // At a marked front all variables give way as far as the density does, or else the pressure
    // would not stay uniform across a contact.
    const Mask marked = E::CARRIES_DENSITY ? at_front<A, E::REACH>(c, at, MARKED) : Mask{};
    constexpr int R = E::DENSITY < 0 ? 0 : E::DENSITY;
    const V wide = h[R] - (get(R, 0) + get(R, 1)), lost = h[R] - between(R);
    const V share = lost != 0 ? lost / wide : V{};
    UNROLL for (int m = 0; m < E::M - E::TRACERS; m++) {
      const V alike = fma(share, (get(m, 0) + get(m, 1)) - h[m], h[m]);
      h[m] = marked ? alike : front ? between(m) : h[m];
    }
    if constexpr (E::CARRIES_DENSITY) stop_pumping<A>(c, at, get, front, h);
  }
}

template <class E>
struct Centred {
  static constexpr FluxKind KIND = FluxKind::CENTRED;
  // Where S varies it has the stencil of S, so that a uniform u_t stays uniform.
  static constexpr int GHOST = Metric<E>::ROTATES ? E::REACH : E::REACH > 3 ? 3 : 2, FIELDS = E::M;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    contravariant_flux<true>(Axis<A>{}, c, at, fields);
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    centred_flux<A, GHOST>(c, at, get, h);
  }
};

}  // namespace parssp

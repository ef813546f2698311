// The Riemann solver of Harten, Lax and van Leer (1983), and what the sharper ones share with it.
#pragma once
#include "pointwise/context.hpp"

namespace parssp {

// One side of a Riemann problem. Its waves lie within `sound` of `velocity`.
template <class E, int A>
struct Side {
  V q[E::M], flux[E::M], velocity, sound;

  INLINE explicit Side(const Point<E>& point) {
    V signal[2];
    E::conserved(point, q);
    E::face_flux(Axis<A>{}, point, flux);
    E::signal(Axis<A>{}, point, signal);
    velocity = signal[0];
    sound = signal[1];
  }
};

// The flux of one mean state between the speeds `low` and `high`.
template <class E, int A>
INLINE void hll_flux(const Side<E, A>& a, const Side<E, A>& b, V low, V high, V* out) {
  low = min(low, splat(-1e-150));
  high = max(high, splat(1e-150));
  const V inverse = 1 / (high - low), of_a = high * inverse, of_b = -low * inverse;
  const V of_jump = low * high * inverse;
  UNROLL for (int m = 0; m < E::M; m++)
    out[m] = fma(of_jump, b.q[m] - a.q[m], of_a * a.flux[m] + of_b * b.flux[m]);
}

// Whether a shock runs along the face: the flow converges across either of its cells, along another
// axis, by more than a `share` of the sound speed. A solver that keeps contacts lets the rows of
// such a shock drift apart (the carbuncle of Quirk 1994), so these faces take HLL. It reads one
// layer of corner ghosts.
template <int A, class E>
INLINE Mask beside_shock(const Context<E>& c, long at, const Point<E>& middle, double share = .25) {
  Mask found = {};
  for_axes<E::D>([&](auto axis) LAMBDA {
    if constexpr (axis.value != A) {
      V signal[2], before[2], after[2];
      E::signal(axis, middle, signal);
      UNROLL for (int s = 0; s < 2; s++) {
        E::cell_signal(axis, c.point(at + s * c.stride[A] - c.stride[axis.value]), before);
        E::cell_signal(axis, c.point(at + s * c.stride[A] + c.stride[axis.value]), after);
        found |= before[0] - after[0] > share * signal[1];
      }
    }
  });
  return found;
}

// Replaces a sharper solver's flux by HLL beside a shock or a slanted surface, and where its waves
// are not `ordered`.
template <int A, class E>
INLINE void fall_back(const Context<E>& c, long at, const Point<E>& middle, const Side<E, A>& a,
                      const Side<E, A>& b, V low, V high, Mask ordered, V* out) {
  const Mask plain = beside_shock<A>(c, at, middle) | beside_slant(c, at) | ~ordered;
  if (!SELDOM(any(plain))) return;
  V blunt[E::M];
  hll_flux(a, b, low, high, blunt);
  UNROLL for (int m = 0; m < E::M; m++)
    out[m] = plain ? blunt[m] : out[m];
}

struct Hll {
  template <int A, class E>
  static INLINE void solve(const Context<E>& c, long, const Point<E>& lower, const Point<E>& upper,
                           const Point<E>&, V* out) {
    const Side<E, A> a(lower), b(upper);
    const V low = min(min(a.velocity - a.sound, b.velocity - b.sound), splat(-c.least_speed[A]));
    const V high = max(max(a.velocity + a.sound, b.velocity + b.sound), splat(c.least_speed[A]));
    hll_flux(a, b, low, high, out);
  }
};

}  // namespace parssp

// The Riemann solver of Harten, Lax and van Leer (1983), and what the sharper ones share with it.
//
// A solver is a function of two states: `solve<A>(lower, upper, middle, out)` takes points that
// hold primitives, puts the flux along A in `out`, and returns its `Fan`. One that linearises does
// so about `middle`, the mean of the face's cells.
#pragma once
#include "pointwise/context.hpp"

namespace parssp {

// Keeps the two outer waves apart where nothing moves.
constexpr double CREEPING = 1e-150;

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

// Two sides, and the speeds of the outer waves between them. Where the inner waves are not
// `ordered`, only HLL's flux holds.
template <class E, int A>
struct Fan {
  Side<E, A> a, b;
  V low, high;
  Mask ordered = ~Mask{};

  // With S- <= 0 <= S+, H = [S+ f_a - S- f_b + S- S+ (q_b - q_a)] / (S+ - S-).
  INLINE void hll(V* out) const {
    const V left = min(low, splat(-CREEPING)), right = max(high, splat(CREEPING));
    const V inverse = 1 / (right - left), of_a = right * inverse, of_b = -left * inverse;
    const V of_jump = left * right * inverse;
    UNROLL for (int m = 0; m < E::M; m++)
      out[m] = fma(of_jump, b.q[m] - a.q[m], of_a * a.flux[m] + of_b * b.flux[m]);
  }
};

struct Hll {
  static constexpr bool KEEPS_CONTACTS = false;

  template <int A, class E>
  static INLINE Fan<E, A> solve(const Point<E>& lower, const Point<E>& upper, const Point<E>&,
                                V* out) {
    const Side<E, A> a(lower), b(upper);
    const V least = splat(lower.least_speed[A]);
    const Fan<E, A> fan = {a, b, min(min(a.velocity - a.sound, b.velocity - b.sound), -least),
                           max(max(a.velocity + a.sound, b.velocity + b.sound), least)};
    fan.hll(out);
    return fan;
  }
};

}  // namespace parssp

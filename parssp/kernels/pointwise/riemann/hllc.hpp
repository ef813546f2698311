// HLLC (Toro, Spruce and Speares 1994) with the speeds of Einfeldt (1988), for a gas with any
// equation of state. Its variables are the density, the momenta, the energy and any tracers.
//
// On the side K of the contact that holds the face, with outer speed S and contact speed S*,
//
//     H = [S* (S q_K - f_K) + S p* (0, n, S*)] / (S - S*)
#pragma once
#include "pointwise/riemann/hll.hpp"

namespace parssp {

struct Hllc {
  static constexpr bool KEEPS_CONTACTS = true;

  template <int A, class E>
  static INLINE Fan<E, A> solve(const Point<E>& lower, const Point<E>& upper, const Point<E>&,
                                V* out) {
    constexpr int M = E::M, NORMAL = 1 + A, ENERGY = E::MOMENTA + 1;
    const Side<E, A> a(lower), b(upper);

    // 1. The outer speeds, from Roe's averages.
    const V root = sqrt(a.q[0] * b.q[0]), inverse = 1 / ((a.q[0] + b.q[0]) + (root + root));
    const V of_a = (a.q[0] + root) * inverse, of_b = (b.q[0] + root) * inverse;
    const V mean = of_a * a.velocity + of_b * b.velocity, jump = b.velocity - a.velocity;
    const V sound = sqrt(fma(.5 * (of_a * of_b), jump * jump,
                             of_a * (a.sound * a.sound) + of_b * (b.sound * b.sound)));
    const V low = min(a.velocity - a.sound, mean - sound);
    const V high = max(b.velocity + b.sound, mean + sound);

    // 2. The contact's speed and pressure, from the mass that the outer waves sweep up.
    const V mass_a = a.q[0] * (low - a.velocity), mass_b = b.q[0] * (high - b.velocity);
    const V p_a = lower.w[ENERGY], p_b = upper.w[ENERGY];
    const V contact =
        ((p_b - p_a) + (mass_a * a.velocity - mass_b * b.velocity)) / (mass_a - mass_b);
    const V pressure =
        .5 * (fma(mass_a, contact - a.velocity, p_a) + fma(mass_b, contact - b.velocity, p_b));

    // 3. The flux on the upwind side of the contact.
    const Mask from_a = contact > 0;
    const V outer = from_a ? min(low, V{}) : max(high, V{});
    const V share = contact / (outer - contact), rest = 1 + share;
    UNROLL for (int m = 0; m < M; m++)
      out[m] = share * (from_a ? fma(outer, a.q[m], -a.flux[m]) : fma(outer, b.q[m], -b.flux[m]));
    V background[M] = {};
    if constexpr (E::BALANCED) E::offsets(lower, background);
    out[NORMAL] = fma(rest, pressure - background[ENERGY], out[NORMAL]);
    out[ENERGY] = fma(rest * pressure, contact, out[ENERGY]);
    return {a, b, low, high, (low < contact) & (contact < high)};
  }
};

}  // namespace parssp

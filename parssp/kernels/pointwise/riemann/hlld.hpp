// HLLD (Miyoshi and Kusano 2005) for MHD with divergence cleaning.
//
// The normal field and psi form a linear system, which is solved exactly (Dedner et al. 2002). Five
// waves then separate six states, and H = (f_a + f_b)/2 - sum over waves of |speed| * jump / 2,
// a form that is exactly symmetric.
#pragma once
#include "pointwise/riemann/hll.hpp"

namespace parssp {

struct Hlld {
  static constexpr bool KEEPS_CONTACTS = true;
  static constexpr int ENERGY = 4, FIELD = 5, PSI = 8;

  // The state between a fast wave of speed `outer` and the Alfven wave on its side.
  template <class E, int A>
  struct Star {
    V q[E::M], velocity[3], root, work;

    INLINE Star(const Point<E>& point, const Side<E, A>& side, V total_pressure, V outer, V contact,
                V star_pressure) {
      const V normal = point.w[FIELD + A], ahead = outer - side.velocity;
      const V inverse = 1 / (outer - contact), mass = side.q[0] * ahead;
      UNROLL for (int m = 0; m < E::M; m++)
        q[m] = m != PSI ? side.q[m] * (ahead * inverse) : side.q[m];
      root = sqrt(q[0]);
      // Where the fast and Alfven waves coincide, nothing tangential jumps.
      const V gap = mass * (outer - contact) - normal * normal;
      const Mask apart = abs(gap) > 1e-8 * star_pressure;
      const V per_gap = 1 / gap;
      const V turn = apart ? normal * (contact - side.velocity) * per_gap : V{};
      const V stretch = apart ? (mass * ahead - normal * normal) * per_gap : splat(1);
      UNROLL for (int n = 0; n < 3; n++) {
        velocity[n] = n == A ? contact : point.w[1 + n] - turn * point.w[FIELD + n];
        q[1 + n] = q[0] * velocity[n];
        q[FIELD + n] = n == A ? normal : stretch * point.w[FIELD + n];
      }
      work = dot(velocity, q + FIELD);
      q[ENERGY] += inverse * ((star_pressure * contact - total_pressure * side.velocity) +
                              normal * (dot(point.w + 1, point.w + FIELD) - work));
    }
  };

  static INLINE V dot(const V* a, const V* b) { return (a[0] * b[0] + a[1] * b[1]) + a[2] * b[2]; }

  template <int A, class E>
  static INLINE Fan<E, A> solve(Point<E> lower, Point<E> upper, const Point<E>&, V* out) {
    constexpr int M = E::M;
    // 1. The normal field and psi at the face.
    const V cleaning = E::cleaning_speed(lower), psi_jump = upper.w[PSI] - lower.w[PSI];
    const V normal = .5 * ((lower.w[FIELD + A] + upper.w[FIELD + A]) -
                           (cleaning > 0 ? psi_jump / cleaning : V{}));
    lower.w[PSI] = upper.w[PSI] =
        .5 * ((lower.w[PSI] + upper.w[PSI]) - cleaning * (upper.w[FIELD + A] - lower.w[FIELD + A]));
    lower.w[FIELD + A] = upper.w[FIELD + A] = normal;

    // 2. The fast waves, the contact, and the total pressure between them.
    const Side<E, A> a(lower), b(upper);
    const V fast = max(a.sound, b.sound);
    const V low = min(a.velocity, b.velocity) - fast, high = max(a.velocity, b.velocity) + fast;
    const V p_a = fma(.5, dot(lower.w + FIELD, lower.w + FIELD), lower.w[ENERGY]);
    const V p_b = fma(.5, dot(upper.w + FIELD, upper.w + FIELD), upper.w[ENERGY]);
    const V mass_a = a.q[0] * (low - a.velocity), mass_b = b.q[0] * (high - b.velocity);
    const V contact =
        ((p_b - p_a) + (mass_a * a.velocity - mass_b * b.velocity)) / (mass_a - mass_b);
    const V pressure =
        .5 * (fma(mass_a, contact - a.velocity, p_a) + fma(mass_b, contact - b.velocity, p_b));
    const Star<E, A> star_a(lower, a, p_a, low, contact, pressure);
    const Star<E, A> star_b(upper, b, p_b, high, contact, pressure);

    // 3. The states between the Alfven waves, which share their velocity and field.
    V inner_a[M], inner_b[M], velocity[3], field[3];
    const V direction = sign(normal), inverse = 1 / (star_a.root + star_b.root);
    UNROLL for (int n = 0; n < 3; n++) {
      const V field_a = star_a.q[FIELD + n], field_b = star_b.q[FIELD + n];
      const V u_a = star_a.velocity[n], u_b = star_b.velocity[n];
      velocity[n] = n == A ? contact
                           : inverse * fma(direction, field_b - field_a,
                                           star_a.root * u_a + star_b.root * u_b);
      field[n] = n == A ? normal
                        : inverse * fma(direction * (star_a.root * star_b.root), u_b - u_a,
                                        star_a.root * field_b + star_b.root * field_a);
    }
    UNROLL for (int m = 0; m < M; m++)
      inner_a[m] = star_a.q[m], inner_b[m] = star_b.q[m];
    UNROLL for (int n = 0; n < 3; n++) {
      inner_a[1 + n] = star_a.q[0] * velocity[n];
      inner_b[1 + n] = star_b.q[0] * velocity[n];
      inner_a[FIELD + n] = inner_b[FIELD + n] = field[n];
    }
    inner_a[ENERGY] -= direction * star_a.root * (star_a.work - dot(velocity, field));
    inner_b[ENERGY] += direction * star_b.root * (star_b.work - dot(velocity, field));

    // 4. Sum the waves, in pairs that mirror each other.
    const V alfven_a = contact - abs(normal) / star_a.root;
    const V alfven_b = contact + abs(normal) / star_b.root;
    UNROLL for (int m = 0; m < M; m++) {
      const V outer = abs(low) * (star_a.q[m] - a.q[m]) + abs(high) * (b.q[m] - star_b.q[m]);
      const V alfven =
          abs(alfven_a) * (inner_a[m] - star_a.q[m]) + abs(alfven_b) * (star_b.q[m] - inner_b[m]);
      out[m] = .5 * ((a.flux[m] + b.flux[m]) -
                     fma(abs(contact), inner_b[m] - inner_a[m], outer + alfven));
    }
    return {a, b, low, high, (low < contact) & (contact < high) & (pressure > 0)};
  }
};

}  // namespace parssp

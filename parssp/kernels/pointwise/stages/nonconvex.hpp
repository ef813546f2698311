// A scalar law whose flux is not convex. High-order schemes can settle on a weak solution that is
// not the entropy solution (Kurganov, Petrova and Popov 2007). So where a jump spans an
// inflection of f and is no admissible shock, the face takes minmod slopes and Rusanov's flux with
// the grid's largest speed.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/smoothness.hpp"

namespace parssp {

template <class E>
struct Nonconvex {
  static constexpr int REACH = E::REACH < 3 ? E::REACH : 3, SAMPLES = 8;

  // Replaces the numerical flux `h` at such faces.
  template <int A>
  static INLINE void face(const Context<E>& c, long at, V* h) {
    auto q = [&](int s) LAMBDA { return c.point(at + s * c.stride[A]).q[0]; };
    Mask rough = ~Mask{};
    if constexpr (REACH == 3) rough = Differences<3>(q).excess(ROUGH) > NOISE * abs(q(0) + q(1));
    if (any(rough)) replace<A>(c, at, rough, h);
  }

  template <int A>
  static NOINLINE void replace(const Context<E>& c, long at, Mask rough, V* h) {
    V q[2 * REACH];
    for (int n = 0; n < 2 * REACH; n++) q[n] = c.point(at + (n + 1 - REACH) * c.stride[A]).q[0];
    // Between the stencil's ends, f' both rises and falls if f has an inflection. The jump breaks
    // Oleinik's condition if the chord to a state in between is slower than the whole one.
    Point<E> point = midpoint(c.point(at), c.point(at + c.stride[A]));
    const V one = splat(1), jump = q[2 * REACH - 1] - q[0];
    V f[SAMPLES + 1], slope, last = {}, rises = {}, falls = {}, violation = {};
    for (int n = 0; n <= SAMPLES; n++) {
      point.q[0] =
          fma(double(2 * n - SAMPLES) / (2 * SAMPLES), jump, .5 * (q[0] + q[2 * REACH - 1]));
      E::flux(Axis<A>{}, point, f + n);
      E::jacobian(Axis<A>{}, point, &one, &slope);
      if (n) rises += max(slope - last, V{}), falls += max(last - slope, V{});
      last = slope;
    }
    for (int n = 1; n < SAMPLES; n++) {
      const V chord = (double(SAMPLES - n) * f[0] + double(n) * f[SAMPLES]) / double(SAMPLES);
      violation = max(violation, (chord - f[n]) * sign(jump));
    }
    point = midpoint(c.point(at), c.point(at + c.stride[A]));
    const V speed = max(splat(c.least_speed[A]), E::speed(Axis<A>{}, point));
    const Mask doubtful = rough & (min(rises, falls) > INFLECTED * speed) & (violation > 0);

    const V* v = q + REACH - 1;
    const V lower = fma(.5, minmod(v[1] - v[0], v[0] - v[-1]), v[0]);
    const V upper = fma(-.5, minmod(v[1] - v[0], v[2] - v[1]), v[1]);
    V flux[2];
    point.q[0] = lower;
    E::flux(Axis<A>{}, point, flux);
    point.q[0] = upper;
    E::flux(Axis<A>{}, point, flux + 1);
    h[0] = doubtful ? (flux[0] + flux[1]) - c.dissipation * speed * (upper - lower) : h[0];
  }
};

}  // namespace parssp

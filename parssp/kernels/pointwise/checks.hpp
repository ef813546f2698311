// The checks on a new state, and the speeds that set the next step.
#pragma once
#include "pointwise/metric.hpp"
#include "pointwise/thresholds.hpp"

namespace parssp {

// The lanes whose state is not finite or breaks a bound.
template <class E>
INLINE Mask inadmissible(const Point<E>& point) {
  V bound[E::BOUNDS + 1], zero = {};
  UNROLL for (int m = 0; m < E::M; m++)
    zero = fma(0, point.q[m], zero);
  Mask good = zero == 0;
  E::bounds(point, bound);
  UNROLL for (int b = 0; b < E::BOUNDS; b++)
    good &= E::STRICT[b] ? bound[b] > 0 : bound[b] >= 0;
  return ~(good | is_solid(point));
}

// Whether a point's waves along some axis are faster, by more than a smooth flow gains in a step,
// than `limit(axis)`. Without a bound on its energy, a nearly empty cell may take any velocity.
template <class E, class Limit>
INLINE Mask is_too_fast(const Context<E>& c, const Point<E>& point, Limit limit) {
  Mask found = {};
  if constexpr (E::GUARDS_SPEED)
    for_axes<E::D>([&](auto axis) LAMBDA {
      found |= Metric<E>::step_speed(axis, c, point) > SPEED_GAIN * limit(axis);
    });
  return found;
}

template <class E>
INLINE Mask is_too_fast(const Context<E>& c, const Point<E>& point) {
  return is_too_fast(c, point, [&](auto axis) LAMBDA { return c.speed_limit[axis.value]; });
}

// What the checks have found so far, lane by lane: see `Report`.
template <class E, bool SPEEDS>
struct Findings {
  Mask bad = {};
  V speed[E::D] = {}, diffusivity = {}, inverse_step = {};

  // A cell that is too fast fails only a check that the limiter may follow, which is `repairable`.
  INLINE void add(const Context<E>& c, const Point<E>& point, Mask lanes, bool repairable) {
    const Mask fluid = lanes & ~is_solid(point);
    Mask wrong = inadmissible(point);
    if constexpr (SPEEDS && E::HAS_FLUX) {
      V sum = {};
      for_axes<E::D>([&](auto axis) LAMBDA {
        const V here = Metric<E>::step_speed(axis, c, point);
        wrong |= ~(here < HUGE_VAL);
        speed[axis.value] = max(fluid ? here : V{}, speed[axis.value]);
        sum += c.per_speed[axis.value] * here;
      });
      inverse_step = max(fluid ? sum : V{}, inverse_step);
    }
    if constexpr (SPEEDS && E::VISCOUS) {
      const V here = Metric<E>::step_diffusivity(c, point);
      wrong |= ~((here >= 0) & (here < HUGE_VAL));
      diffusivity = max(fluid ? here : V{}, diffusivity);
    }
    if (repairable) wrong |= is_too_fast(c, point);
    bad |= wrong & fluid;
  }
};

// A momentum of a gas, or zero if it is FAINT. Ahead of a wave such momenta would otherwise spread
// through the whole grid, down to 1e-300, and leave no flow undisturbed.
INLINE V unless_faint(V momentum, V density, V energy) {
  return momentum * momentum < FAINT * FAINT * density * energy ? V{} : momentum;
}

}  // namespace parssp

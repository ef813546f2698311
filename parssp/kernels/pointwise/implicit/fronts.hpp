// Cells in which a fast source must not act, because they lie inside a captured front.
//
// Such a cell holds a mixture that exists nowhere in the true flow. A source that takes it to one
// side of the front moves that front by a cell a step, or not at all (LeVeque and Yee 1988).
// Neighbours are read at the start of the step.
#pragma once
#include "pointwise/metric.hpp"

namespace parssp {

// What `E::gas` gives. The position is known on a curvilinear grid alone.
template <int D>
struct GasState {
  V density, pressure, sound, velocity[D], position[D];

  template <class E>
  INLINE explicit GasState(const Point<E>& point) {
    E::gas(point, &density);
  }
};

// The lanes that lie in a captured shock, ahead of which the source does little, and in
// which `test(state ahead)` holds. `rate2` is the square of the rate here.
template <class E, class Test>
INLINE Mask in_shock(const Context<E>& c, long at, V rate2, Test test) {
  // The least fall in velocity across a shock, as a share of the speed of sound ahead; and the
  // largest rate there as a share of that here, or else the largest share of its pressure that the
  // source changes in a step.
  constexpr double STRONG = .25, INERT = .1;
  Mask found = {};
  for (int axis = 0; axis < E::D; axis++)
    for (long away = -E::SHOCK_REACH; away <= E::SHOCK_REACH; away += 1 + (away == -1)) {
      const long side = away < 0 ? -1 : 1;
      const Point<E> before = c.point(at + away * c.stride[axis]);
      const GasState<E::D> ahead(before), behind(c.point(at - side * c.stride[axis]));
      V fall = {}, length = {};
      for (int a = 0; a < E::D; a++) {
        const V along =
            E::BENT ? ahead.position[a] - behind.position[a] : splat(side * (a == axis));
        fall = fma(along, behind.velocity[a] - ahead.velocity[a], fall);
        length = fma(along, along, length);
      }
      const Mask strong =
          (fall > STRONG * sqrt(length) * ahead.sound) & (ahead.pressure < behind.pressure);
      if (!any(strong)) continue;
      // A later link of a chain may be fast ahead too, with nothing to act on.
      const Mask inert = (E::squared_rate(before) < INERT * INERT * rate2) |
                         (c.step * abs(E::heating(before)) < INERT * ahead.pressure);
      found |= strong & inert & test(ahead);
    }
  return found;
}

// The lanes in which gas would burn before the shock that lights it has compressed it.
//
// A true detonation is no faster than sound in the burnt gas. The balance of momentum between the
// state ahead and the `result` of burning gives the speed that this one would have.
template <class E>
INLINE Mask burns_early(const Context<E>& c, long at, const Point<E>& fresh,
                        const Point<E>& result) {
  // The least rise in pressure that counts as burning, and how far the front's speed may exceed
  // that of sound. From 1 to 1.4 the speed is right; at 1 the front lags by two cells.
  constexpr double RELEASE = 1.01, SUPERSONIC = 1.3;
  const GasState<E::D> burnt(result);
  const Mask heated = burnt.pressure > RELEASE * GasState<E::D>(fresh).pressure;
  if (!any(heated)) return heated;
  const V rate2 = max(E::squared_rate(fresh), E::squared_rate(result));
  return heated & in_shock(c, at, rate2, [&](const GasState<E::D>& ahead) LAMBDA {
           V change[E::D];
           for (int a = 0; a < E::D; a++) change[a] = burnt.velocity[a] - ahead.velocity[a];
           const V kick = sqrt(dot<E::D>(change, change));
           return burnt.pressure - ahead.pressure >
                  SUPERSONIC * ahead.density * (kick + burnt.sound) * kick;
         });
}

// The lanes that lie in a scalar's front, one side of which a fast source holds in equilibrium
// while it does not draw the other side there. `value` is the scalar in them.
template <class E>
INLINE Mask between_equilibria(const Context<E>& c, long at, V value) {
  // How far from its equilibrium a side may be, and a cell beyond a side, as a share of the jump.
  constexpr double NEAR = .05;
  Mask found = {};
  for (int axis = 0; axis < E::D; axis++) {
    const long reach = E::FRONT_REACH * c.stride[axis];
    const V ends[2] = {load(c.state + at - reach), load(c.state + at + reach)};
    const V jump = abs(ends[1] - ends[0]);
    Mask parted = abs(value - .5 * (ends[0] + ends[1])) < (.5 + NEAR) * jump, anchored = {};
    for (int side = 0; side < 2 && any(parted); side++) {
      Point<E> point = c.place(at);
      V source[2];
      point.q[0] = ends[side];
      E::with_slope(point, source);
      const Mask rests = (source[1] < -c.rate_limit) & (abs(source[0]) < -NEAR * source[1] * jump);
      anchored |= rests;
      parted &= rests | (source[0] * (ends[side] - ends[1 - side]) >= 0);
    }
    found |= parted & anchored;
  }
  return found;
}

// The lanes that must keep the state `fresh`, which the source would turn into `result`.
template <class E>
INLINE Mask is_held(const Context<E>& c, long at, const Point<E>& fresh, const Point<E>& result) {
  if constexpr (E::SHOCK_REACH > 0) return burns_early(c, at, fresh, result);
  if constexpr (E::FRONT_REACH > 0) return between_equilibria(c, at, fresh.q[0]);
  return Mask{};
}

// The lanes that may be held in a step from the context's state.
template <class E>
INLINE Mask may_be_held(const Context<E>& c, long at) {
  if constexpr (E::SHOCK_REACH > 0) {
    const V rate2 = E::squared_rate(c.point(at));
    const Mask fast = rate2 > c.rate_limit * c.rate_limit;
    if (any(fast)) return in_shock(c, at, rate2, [=](const auto&) LAMBDA { return fast; });
  }
  if constexpr (E::FRONT_REACH > 0) return between_equilibria(c, at, load(c.state + at));
  return Mask{};
}

}  // namespace parssp

// How smooth the cells round a face are. `value(s)` is the cell s places past the face's lower one,
// and `get(m, s)` is the variable m there.
#pragma once
#include "pointwise/context.hpp"
#include "pointwise/thresholds.hpp"

namespace parssp {

// The differences of one variable over 2 G cells, and at most six, from sums and differences of
// cells that mirror each other. On four cells the third difference stands for the higher ones.
template <int G>
struct Differences {
  static constexpr int REACH = G < 3 ? G : 3;
  V fifth, fourth, curvature, variation;

  template <class Value>
  INLINE explicit Differences(Value value) {
    V sum[REACH], difference[REACH];
    UNROLL for (int s = 0; s < REACH; s++) {
      sum[s] = value(1 + s) + value(-s);
      difference[s] = value(1 + s) - value(-s);
    }
    curvature = sum[REACH - 1] - sum[0];
    variation = max(abs(difference[REACH - 1] - difference[0]), abs(curvature));
    if constexpr (REACH == 2) {
      fifth = fourth = fma(-3, difference[0], difference[1]);
    } else {
      fifth = fma(-5, fma(-2, difference[0], difference[1]), difference[2]);
      fourth = fma(-3, sum[1] - sum[0], curvature);
    }
  }

  // By how much the high differences exceed a share of the variation. The fourth difference of a
  // wave opposes its curvature, and gets a `bias` more. That at the foot of a front does not, and
  // gets as much less: it is where a linear stencil would begin to ring.
  INLINE V excess(Tolerance tolerance) const {
    const V even = REACH == 2 ? fourth : fma(tolerance.bias, curvature, fourth);
    return fma(-tolerance.share, variation, max(abs(fifth), abs(even)));
  }
};

// Whether any of the flow's variables is rough in six cells. Their fifth differences go to `fifth`.
// A ripple on a smooth wave does not count if it is faint against both the wave and its `size`.
template <class E, class Get>
INLINE Mask is_rough(Get get, const V* size, V* fifth) {
  V excess = {}, variation = {};
  UNROLL for (int m = 0; m < E::M - E::TRACERS; m++) {
    const Differences<3> differences([&](int s) LAMBDA { return get(m, s); });
    fifth[m] = differences.fifth;
    if (!E::SENSED[m]) continue;
    const V per_size = 1 / size[m];
    excess = max(differences.excess(ROUGH) * per_size, excess);
    variation = max(differences.variation * per_size, variation);
  }
  return excess > min(fma(RIPPLE_OF_WAVE, variation, splat(NOISE)), splat(RIPPLE_OF_SIZE));
}

// 1 where the flow's variables are smooth in 2 G cells, and 0 at a jump.
template <class E, int G, class Get>
INLINE V smoothness(Get get, const V* size) {
  V high = {}, variation = splat(NOISE);
  auto count = [&](int m, V scale) LAMBDA {
    const Differences<G> differences([&](int s) LAMBDA { return get(m, s); });
    const V per_scale = 1 / (scale + TINY);
    high = max(max(abs(differences.fifth), abs(differences.fourth)) * per_scale, high);
    variation = max(differences.variation * per_scale, variation);
  };
  UNROLL for (int m = 0; m < E::M - E::TRACERS; m++)
    if (E::SENSED[m] && m != E::PRESSURE) count(m, size[m]);
  // Where the velocity varies by more than the sound speed, its errors swamp the pressure, which
  // then says little of the flow.
  if constexpr (E::PRESSURE >= 0) count(E::PRESSURE, size[E::PRESSURE] * max(variation, splat(1)));
  return min(max(2 - high / (RESOLVED * variation), V{}), splat(1));
}

// The least and the greatest value in 2 G cells.
template <int G>
struct Extremes {
  V least, greatest;

  template <class Value>
  INLINE explicit Extremes(Value value) : least(value(G)), greatest(least) {
    UNROLL for (int s = 1 - G; s < G; s++)
      least = min(least, value(s)), greatest = max(greatest, value(s));
  }
};

// About the range of the values in 2 G cells, from the differences that the sensor has taken.
template <int G, class Value>
INLINE V spread_of(Value value) {
  V spread = .5 * abs((value(G) + value(1 - G)) - (value(1) + value(0)));
  UNROLL for (int s = 0; s < G; s++)
    spread = max(spread, abs(value(1 + s) - value(-s)));
  return spread;
}

// The conserved variable m round the face above `at`, as a `value`.
template <int A, class E>
INLINE auto variable_along(const Context<E>& c, long at, int m) {
  return [&c, at, m](int s) LAMBDA { return load(c.state + c.index(m, at + s * c.stride[A])); };
}

// Whether the equation has a density, and that is steep in the 2 G cells round the face above `at`.
// A central stencil would then swamp the light cells with what belongs to the heavy ones.
template <int A, int G, class E>
INLINE Mask is_steep(const Context<E>& c, long at) {
  if constexpr (E::DENSITY < 0) return Mask{};
  const Extremes<G> density(variable_along<A>(c, at, E::DENSITY));
  return density.greatest > STEEP * density.least;
}

// Whether the depth of water is of one size, and more than `floor`, in those cells.
template <int A, int G, class E>
INLINE Mask is_even(const Context<E>& c, long at, V floor = splat(E::DRY)) {
  const Extremes<G> depth(variable_along<A>(c, at, 0));
  return depth.least > max(EVEN_DEPTH * depth.greatest, floor);
}

// Whether a variable jumps in 2 G cells, by more than a `share` of its size.
template <int G, class Value>
INLINE Mask has_jump(Value value, V size, double share = 100 * NOISE) {
  if constexpr (G == 1)
    return Mask{};
  else
    return Differences<G>(value).excess(JUMP) > share * size;
}

// The same for the density round the face above `at`; in an equation without one, for the first
// variable.
template <int A, int G, class E>
INLINE Mask at_front(const Context<E>& c, long at, double share = 100 * NOISE) {
  const auto value = variable_along<A>(c, at, E::DENSITY < 0 ? 0 : E::DENSITY);
  return has_jump<G>(value, abs(value(0) + value(1)), share);
}

}  // namespace parssp

// What a step has done to the quantities that keep a range, and how far sources move their bounds.
//
// The quantities are the last E::RANGED variables; with E::CARRIED, over the first variable.
// physics/ranges.py says how their bounds are numbered and signed.
#pragma once
#include "cpu/update.hpp"

namespace parssp {

// The quantities in W cells. A lane is `live` unless it is dry or solid.
template <class E>
struct Quantities {
  static constexpr int K = E::RANGED, FIRST = E::M - K;
  V carrier = splat(1), value[K];
  Mask live;

  INLINE Quantities(const Block& block, const double* state, long at) {
    if constexpr (E::CARRIED) carrier = load(state + at);
    for (int k = 0; k < K; k++) {
      value[k] = load(state + (FIRST + k) * block.component_stride + at);
      if constexpr (E::CARRIED) value[k] /= carrier;
    }
    live = E::CARRIED ? carrier > E::DRY : value[0] == value[0];
  }

  // What the linked fractions lack of a sum of 1.
  INLINE V shortfall(const bool* linked) const {
    V sum = {};
    for (int k = 0; k < K; k++)
      if (linked[k]) sum += value[k];
    return 1 - sum;
  }
};

// Calls body(offset, lanes that hold cells) for every vector of the block.
template <class Body>
INLINE void for_vectors(const Block& block, Body body) {
  for (long k = 0; k < block.cells[2]; k++)
    for (long j = 0; j < block.cells[1]; j++) {
      const long row = j * block.stride[1] + k * block.stride[2], count = block.cells[0];
      for (long i = 0; i < count; i += W) body(row + i, first_lanes(count - i));
    }
}

// Finds the signed extreme for each bound, the largest carrier or variable in magnitude, and the
// largest shortfall in magnitude, as a fraction and as a mass.
template <class E>
void survey_extremes(const Block& block, const Ranging& ranging) {
  constexpr int K = E::RANGED;
  V most[2 * K], size = {}, shortfall = {}, missing = {};
  for (V& entry : most) entry = splat(-E::NO_BOUND);
  for_vectors(block, [&](long at, Mask inside) LAMBDA {
    const Quantities<E> here(block, ranging.state, at);
    inside &= here.live;
    for (int k = 0; k < K; k++) {
      most[2 * k] = inside ? max(-here.value[k], most[2 * k]) : most[2 * k];
      most[2 * k + 1] = inside ? max(here.value[k], most[2 * k + 1]) : most[2 * k + 1];
      if constexpr (E::CARRIED)
        size = inside ? max(max(abs(here.value[k]), splat(1)) * here.carrier, size) : size;
    }
    if constexpr (K > 1) {
      const V lack = inside ? abs(here.shortfall(block.linked)) : V{};
      shortfall = max(lack, shortfall);
      missing = max(lack * here.carrier, missing);
    }
  });
  for (int b = 0; b < 2 * K; b++) {
    ranging.found[b] = largest_lane(most[b]);
    if constexpr (!E::CARRIED) size = max(size, splat(fmax(fabs(ranging.found[b]), 1)));
  }
  ranging.found[2 * K] = largest_lane(size);
  ranging.found[2 * K + 1] = largest_lane(shortfall);
  ranging.found[2 * K + 2] = largest_lane(missing);
}

// Shares the shortfall among the linked fractions, wherever it exceeds the rounding of their sum.
template <class E>
void close_linked_sum(const Block& block, const Ranging& ranging) {
  for_vectors(block, [&](long at, Mask inside) LAMBDA {
    const Quantities<E> here(block, ranging.state, at);
    const V lack = here.shortfall(block.linked);
    V total = {};
    for (int k = 0; k < here.K; k++)
      if (block.linked[k]) total += abs(here.value[k]);
    inside &= here.live & (abs(lack) > 1e-15) & (total > 0);
    for (int k = 0; k < here.K; k++) {
      double* to = ranging.state + (here.FIRST + k) * block.component_stride + at;
      if (block.linked[k]) store(to, inside ? load(to) + abs(load(to)) * (lack / total) : load(to));
    }
  });
}

// How far a bound moves in the time dt, if `push(distance)` is its outward speed once it has moved
// that far. This overestimates, by O(dt^2), but never passes a value at which the push ends.
template <class Push>
INLINE V distance_pushed(Push push, double dt, Mask live, double unknown) {
  const V first = push(V{});
  live &= ~(first <= 0);
  if (!any(live)) return V{};
  const V guess = dt * first, second = push(guess);
  V distance = second <= 2 * first ? dt * max(first, second) : splat(unknown);
  const Mask passed = live & ~(second >= 0) & (guess < unknown);
  if (SELDOM(any(passed))) {
    // Bisecting the bits finds the end to the last place, whatever its size.
    Mask low = {}, high = passed & (Mask)guess;
    for (int n = 0; n < 63; n++) {
      const Mask middle = low + ((high - low) >> 1), goes_on = push((V)middle) > 0;
      low = goes_on ? middle : low;
      high = goes_on ? high : middle;
    }
    distance = passed ? (V)high : distance;
  }
  return live ? distance : V{};
}

// Finds how far each bound moves in the step, and then the largest gain of each sum of tracers.
template <class E>
void survey_pushes(const Block& block, const Ranging& ranging) {
  constexpr int K = E::RANGED, COUNT = 2 * K + E::SUMS;
  const double dt = ranging.end - ranging.start;
  V most[COUNT] = {};
  // Both ends of the step, and for a source that depends on time its middle too.
  constexpr int SAMPLES = E::TIME_FACTORS ? 3 : 2;
  const Context<E> samples[3] = {{block, {ranging.before, nullptr, ranging.start}, 0},
                                 {block, {ranging.state, nullptr, ranging.end}, 0},
                                 {block, {ranging.state, nullptr, ranging.start + .5 * dt}, 0}};
  V arguments[SAMPLES][K + E::TIME_FACTORS];
  for (int n = 0; n < SAMPLES; n++) E::time_factors(samples[n].place(0), arguments[n] + K);
  for_vectors(block, [&](long at, Mask cells) LAMBDA {
    UNROLL for (int sample = 0; sample < SAMPLES; sample++) {
      const Point<E> point = samples[sample].point(at);
      const Quantities<E> here(block, samples[sample].state, at);
      const Mask inside = cells & here.live;
      V* values = arguments[sample];
      for (int k = 0; k < K; k++) values[k] = here.value[k];
      if constexpr (E::SUMS > 0) {
        // An overshoot of one tracer must not move the bounds of those that it feeds.
        for (int k = 0; k < K; k++)
          values[k] =
              min(max(values[k], splat(-ranging.held[2 * k])), splat(ranging.held[2 * k + 1]));
        V gains[E::SUMS];
        E::gains(point, values, gains);
        for (int n = 0; n < E::SUMS; n++)
          most[2 * K + n] = max(inside ? gains[n] : V{}, most[2 * K + n]);
      }
      E::for_pushed([&](auto index) LAMBDA {
        constexpr int k = index.value;
        const V own = values[k];
        UNROLL for (int b = 2 * k; b < 2 * k + 2; b++) {
          const double sign = b % 2 ? 1 : -1;
          auto push = [&](V distance) LAMBDA {
            V rate;
            values[k] = sign * (ranging.limits[b] + distance);
            E::push(index, point, values, &rate);
            return sign * rate;
          };
          most[b] = max(distance_pushed(push, dt, inside, E::NO_BOUND), most[b]);
        }
        values[k] = own;
      });
    }
  });
  for (int n = 0; n < COUNT; n++) ranging.found[n] = largest_lane(most[n]);
}

}  // namespace parssp

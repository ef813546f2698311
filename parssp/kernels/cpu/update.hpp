// Linear combinations of registers and the checks on their result, a piece of a row at a time.
#pragma once
#include "pointwise/metric.hpp"

namespace parssp {

// Rows are worked on in pieces of at most PIECE cells, through buffers of LINE doubles per field.
constexpr long PIECE = 256, LINE = PIECE + 24;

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
  constexpr double GAIN = 1.01;
  Mask found = {};
  if constexpr (E::GUARDS_SPEED)
    for_axes<E::D>(
        [&](auto axis) LAMBDA { found |= step_speed(axis, c, point) > GAIN * limit(axis); });
  return found;
}

template <class E>
INLINE Mask is_too_fast(const Context<E>& c, const Point<E>& point) {
  return is_too_fast(c, point, [&](auto axis) LAMBDA { return c.speed_limit[axis.value]; });
}

// Tells the limiter where to look. In 1D, threads share the one row.
template <class E>
INLINE void mark_suspect(const Context<E>& c, long at) {
  const long k = E::D > 2 ? at / c.stride[2] : 0;
  const long j = E::D > 1 ? (at - c.row(0, k)) / c.stride[1] : 0;
  __atomic_store_n(c.suspect + c.row_number(j, k), 1, __ATOMIC_RELAXED);
}

// A cell that is too fast fails only a check that the limiter may follow, which is `repairable`.
template <class E, bool SPEEDS>
NOINLINE void inspect_cells(const Context<E>& c, const Update& update, long at, long count,
                            Report& report, bool repairable) {
  Mask bad = {};
  V speed[E::D] = {}, diffusivity = {}, crossings = {};
  for (long i = 0; i < count; i += W) {
    Point<E> point = c.place(at + i);
    point.time = update.time;
    c.gather(update.out, at + i, point.q);
    Mask inside = first_lanes(count - i) & ~is_solid(point), wrong = inadmissible(point);
    if constexpr (SPEEDS && E::HAS_FLUX) {
      V sum = {};
      for_axes<E::D>([&](auto axis) LAMBDA {
        V here = step_speed(axis, c, point);
        wrong |= ~(here < HUGE_VAL);
        speed[axis.value] = max(inside ? here : V{}, speed[axis.value]);
        sum += c.per_speed[axis.value] * here;
      });
      crossings = max(inside ? sum : V{}, crossings);
    }
    if constexpr (SPEEDS && E::VISCOUS) {
      V here = step_diffusivity(c, point);
      wrong |= ~((here >= 0) & (here < HUGE_VAL));
      diffusivity = max(inside ? here : V{}, diffusivity);
    }
    if (repairable) wrong |= is_too_fast(c, point);
    bad |= wrong & inside;
  }
  if (SELDOM(any(bad))) {
    report.failed = fmax(report.failed, BAD_STAGE);
    mark_suspect(c, at);
  }
  if constexpr (SPEEDS)
    for (int a = 0; a < E::D; a++)
      report.speed[a] = largest_lane(max(speed[a], splat(report.speed[a])));
  if constexpr (SPEEDS && E::D > 1)
    report.crossings = largest_lane(max(crossings, splat(report.crossings)));
  if constexpr (SPEEDS && E::VISCOUS)
    report.diffusivity = largest_lane(max(diffusivity, splat(report.diffusivity)));
}

template <class E>
INLINE void inspect(const Context<E>& c, const Update& update, long at, long count, Report& report,
                    bool repairable = false) {
  if (update.check == ADMISSIBLE) inspect_cells<E, false>(c, update, at, count, report, repairable);
  if (update.check == ADMISSIBLE_AND_SPEEDS)
    inspect_cells<E, true>(c, update, at, count, report, repairable);
}

// COUNT is the number of terms, or -1 for any. Every count does the same arithmetic.
template <class E, int COUNT>
INLINE void add_terms(const Context<E>& c, const Update& update, long at, long count,
                      const double* value) {
  constexpr int FEW = COUNT < 0 ? 0 : COUNT;
  Term terms[FEW + 1];
  UNROLL for (int t = 0; t < FEW; t++)
    terms[t] = update.terms[t];
  double* out = update.out;
  const double weight = update.weight;
  for (int m = 0; m < E::M; m++) {
    const long first = c.index(m, at);
    for (long i = 0; i < count; i += W) {
      V sum = weight * load(value + m * LINE + i);
      UNROLL for (int t = 0; t < FEW; t++)
        sum = fma(terms[t].weight, load(terms[t].values + first + i), sum);
      if constexpr (COUNT < 0)
        for (long t = 0; t < update.count; t++)
          sum = fma(update.terms[t].weight, load(update.terms[t].values + first + i), sum);
      store(out + first + i, sum);
    }
  }
}

// Zeroes each momentum of a gas that is under 1e-17 of sqrt(density * energy), which is less than
// the rounding error of the pressure drives. Ahead of a wave such momenta would otherwise spread
// through the whole grid, down to 1e-300, and leave no flow undisturbed.
template <class E>
INLINE void drop_faint_momenta(const Context<E>& c, double* values, long at, long count) {
  double* row = values + c.index(0, at);
  const long stride = c.component_stride;
  for (long i = 0; i < count; i += W) {
    const V least = 1e-34 * load(row + i) * load(row + (E::MOMENTA + 1) * stride + i);
    UNROLL for (int m = 1; m <= E::MOMENTA; m++) {
      const V momentum = load(row + m * stride + i);
      store(row + m * stride + i, momentum * momentum < least ? V{} : momentum);
    }
  }
}

// `value` holds the operator's value in these cells, a line per component.
template <class E>
NOINLINE void apply(const Context<E>& c, const Update& update, long at, long count,
                    const double* value, Report& report) {
  switch (update.count) {
    case 0:
      add_terms<E, 0>(c, update, at, count, value);
      break;
    case 1:
      add_terms<E, 1>(c, update, at, count, value);
      break;
    case 2:
      add_terms<E, 2>(c, update, at, count, value);
      break;
    default:
      add_terms<E, -1>(c, update, at, count, value);
  }
  if constexpr (E::DROPS_FAINT)
    if (update.check != UNCHECKED) drop_faint_momenta(c, update.out, at, count);
  inspect(c, update, at, count, report, update.weight != 0);
}

template <class E>
void combine(const Block& block, const Update& update, Report& report) {
  static const double nothing[E::M * LINE] = {};
  FlushToZero flush;
  for_rows<E>(block, {}, [&](const Context<E>& c, long row) {
    for (long i = 0, n = block.cells[0]; i < n; i += PIECE)
      apply(c, update, row + i, n - i < PIECE ? n - i : PIECE, nothing, report);
  });
}

template <class E>
void inspect_all(const Block& block, const Update& update, Report& report) {
  FlushToZero flush;
  for_rows<E>(block, {}, [&](const Context<E>& c, long row) {
    inspect(c, update, row, block.cells[0], report);
  });
}

}  // namespace parssp

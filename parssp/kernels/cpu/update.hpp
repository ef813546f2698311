// Linear combinations of registers and the checks on their result, a piece of a row at a time.
#pragma once
#include "cpu/simd.hpp"
#include "pointwise/checks.hpp"

namespace parssp {

// Rows are worked on in pieces of at most PIECE cells, through buffers of LINE doubles per field.
constexpr long PIECE = 256, LINE = PIECE + 24;

// Calls body(context, offset of the row) for every row of every copy.
template <class E, class Body>
INLINE void for_rows(const Block& block, const Input& input, Body body) {
  for (long copy = 0; copy < block.velocity_count; copy++) {
    const Context<E> context(block, input, copy);
    for (long k = 0; k < block.cells[2]; k++)
      for (long j = 0; j < block.cells[1]; j++) body(context, context.row(j, k));
  }
}

// Tells the limiter where to look. In 1D, threads share the one row.
template <class E>
INLINE void mark_suspect(const Context<E>& c, long at) {
  const long k = E::D > 2 ? at / c.stride[2] : 0;
  const long j = E::D > 1 ? (at - c.row(0, k)) / c.stride[1] : 0;
  __atomic_store_n(c.suspect + c.row_number(j, k), 1, __ATOMIC_RELAXED);
}

template <class E, bool SPEEDS>
NOINLINE void inspect_cells(const Context<E>& c, const Update& update, long at, long count,
                            Report& report, bool repairable) {
  Findings<E, SPEEDS> found;
  for (long i = 0; i < count; i += W) {
    Point<E> point = c.place(at + i);
    point.time = update.time;
    c.gather(update.out, at + i, point.q);
    found.add(c, point, first_lanes(count - i), repairable);
  }
  if (SELDOM(any(found.bad))) {
    report.failed = fmax(report.failed, BAD_STAGE);
    mark_suspect(c, at);
  }
  if constexpr (SPEEDS)
    for (int a = 0; a < E::D; a++)
      report.speed[a] = largest_lane(max(found.speed[a], splat(report.speed[a])));
  if constexpr (SPEEDS && E::D > 1)
    report.inverse_step = largest_lane(max(found.inverse_step, splat(report.inverse_step)));
  if constexpr (SPEEDS && E::VISCOUS)
    report.diffusivity = largest_lane(max(found.diffusivity, splat(report.diffusivity)));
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

template <class E>
INLINE void drop_faint_momenta(const Context<E>& c, double* values, long at, long count) {
  double* row = values + c.index(0, at);
  const long stride = c.component_stride;
  for (long i = 0; i < count; i += W) {
    const V density = load(row + i), energy = load(row + (E::MOMENTA + 1) * stride + i);
    UNROLL for (int m = 1; m <= E::MOMENTA; m++)
      store(row + m * stride + i, unless_faint(load(row + m * stride + i), density, energy));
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

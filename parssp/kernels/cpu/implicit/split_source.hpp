// The loops of a split step's source over a block. Generated source defines Equation.
#pragma once
#include <stdlib.h>

#include <new>

#include "cpu/update.hpp"
#include "pointwise/implicit/split_source.hpp"

namespace parssp {

// Calls body(worker, context, offset, cells) for each vector of a block, and gives whether any
// gave a lane. The worker's matrices may be too large for the stack.
template <class Worker, class Body, class... Arguments>
bool any_vector(const Block& block, const Input& input, Body body, const Arguments&... arguments) {
  FlushToZero flush;
  void* memory = aligned_alloc(alignof(Worker), sizeof(Worker));
  Worker& worker = *new (memory) Worker(arguments...);
  Mask found = {};
  for_rows<Equation>(block, input, [&](const Context<Equation>& c, long row) {
    for (long i = 0; i < c.cells[0]; i += W)
      found |= body(worker, c, row + i, first_lanes(c.cells[0] - i));
  });
  free(memory);
  return any(found);
}

// Adds the source to a stage. Gives whether that failed in some cell.
EXPORT bool add_source(const Block* block, const Splitting* split) {
  return any_vector<SplitSource<Equation>>(
      *block, {split->stage, nullptr, split->time},
      [](auto& worker, const auto& c, long at, Mask cells) {
        return worker.complete(c, at, cells);
      },
      *block, *split);
}

// The largest frequency at which the source makes a cell of `split->start` oscillate.
EXPORT double largest_frequency(const Block* block, const Splitting* split) {
  V most = {};
  for_rows<Equation>(
      *block, {split->start, nullptr, split->start_time}, [&](const auto& c, long row) {
        for (long i = 0; i < c.cells[0]; i += W) {
          const V here = Equation::squared_frequency(c.point(row + i));
          most = first_lanes(c.cells[0] - i) & (here < HUGE_VAL) ? max(here, most) : most;
        }
      });
  return sqrt(largest_lane(most));
}

// Whether implicit stages from `split->start` would go wrong in some cell, though they converge:
// by damping a growth, by leaping a switch, by moving a captured front, or by missing the balance
// between a drag and the flux, which is all that the drag leaves of its variable.
EXPORT bool escapes_implicit_stages(const Block* block, const Splitting* split) {
  const double limit = block->rate_limit;
  return any_vector<CellOde<Equation>>(
      *block, {split->start, nullptr, split->start_time},
      [=](auto& ode, const auto& c, long at, Mask cells) {
        const Point<Equation> point = c.point(at);
        cells &= point.q[0] == point.q[0];
        ode.begin(point, point.q, c.time, 1 / limit);
        const Mask damped = Equation::damping(point) > limit;
        return cells & (damped | ode.escapes_implicit_step() | may_be_held(c, at));
      },
      split->floors, 0.);
}

}  // namespace parssp

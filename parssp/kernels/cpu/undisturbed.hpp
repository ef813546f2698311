// A sweep that does not evaluate the operator cell by cell where the flow is undisturbed.
//
// Where all that an operator reads is uniform, its value is uniform too. So that value is computed
// in one vector of cells, and serves the whole box. Inputs are compared bit by bit, and so the
// result has the bits of the plain sweep, however the block is cut.
//
// A region is cut into bars that run along x. The undisturbed cells at each end of a bar are
// trimmed off, and the middles of bars that line up are swept together.
#pragma once
#include "cpu/sweep.hpp"

namespace parssp {

// The operator reads the state and the auxiliary fields up to E::REACH cells away, and F up to
// RHS_REACH. Without CORNERS it reads along one axis at a time.
template <class Op, int RHS_REACH, bool CORNERS>
class TrimmedSweep {
  using E = typename Op::E;
  static constexpr int D = E::D, M = E::M, LAST = D - 1;
  // The cells of a bar along the last axis. In thinner ones, starting a sweep costs too much.
  static constexpr long DEPTH = D == 3 ? 8 : 16;
  // Boxes begin at multiples of this along x.
  static constexpr long UNIT = 8;

  const Block& block;
  const Input& input;
  const Update* updates;
  long update_count;
  Report& report;
  double* memory;
  Progress progress;

  static INLINE Mask changed_bits(const double* at, V value) {
    return (Mask)load(at) ^ (Mask)value;
  }

  // How many cells of a row, from `at`, equal `value`; no more than `most`, which is at least W.
  // They are counted upward, or with DOWN from the cell before `at` downward, in whole vectors.
  template <bool DOWN>
  static INLINE long equal_cells(const double* at, long most, V value) {
    const double* row = DOWN ? at - most : at;
    Mask changed = changed_bits(row + most - W, value);
    _Pragma("GCC unroll 4") for (long n = 0; n < most - W; n += W) changed |=
        changed_bits(row + n, value);
    if (!any(changed != 0)) return most;
    long n = 0;
    while (n + W < most && !any(changed_bits(DOWN ? at - n - W : at + n, value) != 0)) n += W;
    return n;
  }

  // Lowers `length` to the cells at one end of a bar whose stencils see one value in an array.
  template <bool UPPER>
  void shorten(const Region& bar, const double* values, long reach, long& length) const {
    const long *first = bar.first, *stop = bar.stop, *stride = block.stride;
    const long end = UPPER ? stop[0] : first[0], across = D > 2 ? reach : 0;
    const V value = splat(values[end - UPPER + first[1] * stride[1] + first[2] * stride[2]]);
    for (long k = first[2] - across; k < stop[2] + across; k++)
      for (long j = first[1] - reach; j < stop[1] + reach; j++) {
        if (length < UNIT) return;
        const int beside = (j < first[1] || j >= stop[1]) + (k < first[2] || k >= stop[2]);
        if (!CORNERS && beside == 2) continue;
        const long more = CORNERS || !beside ? reach : 0;
        const double* row =
            values + j * stride[1] + k * stride[2] + (UPPER ? end + more : end - more);
        length = equal_cells<UPPER>(row, length + 2 * more, value) - 2 * more;
        for (long i = 0; i < length; i += 8)
          __builtin_prefetch(row + stride[LAST] + (UPPER ? -i : i), 0, 2);
      }
  }

  // How many cells at one end of a bar are undisturbed.
  template <bool UPPER>
  long undisturbed(const Region& bar) const {
    long length = bar.stop[0] - bar.first[0];
    auto compare = [&](const double* values, int count, long reach) {
      for (int m = 0; m < count; m++)
        shorten<UPPER>(bar, values + m * block.component_stride, reach, length);
    };
    if (input.rhs) compare(input.rhs, M, RHS_REACH);
    compare(input.state, M, E::REACH);
    compare(block.auxiliary, E::AUXILIARY, E::REACH);
    return length < UNIT ? 0 : length;
  }

  static bool is_empty(const Region& box) {
    return box.first[0] >= box.stop[0] || box.first[LAST] >= box.stop[LAST];
  }

  NOINLINE const double* sweep(Region box, long count) {
    box.progress = progress;
    Sweep<Op> plain(box, updates, count, report, memory);
    plain.run(block, input);
    return plain.last_value();
  }

  // Applies the updates in a box whose value is uniform.
  void fill(const Region& box) {
    if (is_empty(box)) return;
    Region sample = box;
    for (int a = 0; a < 3; a++) sample.stop[a] = box.first[a] + 1;
    const double* found = sweep(sample, 0);
    const long count = box.stop[0] - box.first[0];
    alignas(64) double value[M * LINE];
    for (int m = 0; m < M; m++)
      for (long i = 0; i < count; i += W) store(value + m * LINE + i, splat(found[m * LINE]));
    const Context<E> c(block, input, 0);
    for (long k = box.first[2]; k < box.stop[2]; k++)
      for (long j = box.first[1]; j < box.stop[1]; j++) {
        const long next = j + 1 < box.stop[1] ? c.row(j + 1, k) : c.row(box.first[1], k + 1);
        Prefetch ahead;
        ahead.add_updates(c, updates, update_count, next + box.first[0]);
        for (long i = 0; i < count; i += 8)
          for (int r = 0; r < ahead.count; r++) __builtin_prefetch(ahead.rows[r] + i, 0, 2);
        for (long u = 0; u < update_count; u++)
          apply(c, updates[u], c.row(j, k) + box.first[0], count, value, report);
      }
    if (progress && progress()) progress = nullptr;
  }

  // Fills the undisturbed ends of a bar, and gives the rest. Ends so short that they would not pay
  // for the start of another sweep are left on.
  Region trimmed(const Region& bar) {
    Region lower = bar, middle = bar, upper = bar;
    const long first = bar.first[0], stop = bar.stop[0], length = undisturbed<false>(bar);
    lower.stop[0] = middle.first[0] = first + length < stop ? first + length / UNIT * UNIT : stop;
    const long from =
        is_empty(middle) ? stop : (stop - undisturbed<true>(middle) + UNIT - 1) / UNIT * UNIT;
    upper.first[0] = middle.stop[0] = from < stop ? from : stop;
    if (8 * (middle.stop[0] - middle.first[0]) > 7 * (stop - first)) return bar;
    fill(lower);
    fill(upper);
    return middle;
  }

  // Walks a tile along the last axis.
  void walk(const Region& tile) {
    Region bar = tile, waiting = {};
    for (long n = tile.first[LAST]; n < tile.stop[LAST]; n = bar.stop[LAST]) {
      bar.first[LAST] = n;
      bar.stop[LAST] = n + DEPTH < tile.stop[LAST] ? n + DEPTH : tile.stop[LAST];
      const Region middle = trimmed(bar);
      if (middle.first[0] == waiting.first[0] && middle.stop[0] == waiting.stop[0]) {
        waiting.stop[LAST] = middle.stop[LAST];
        continue;
      }
      if (!is_empty(waiting)) sweep(waiting, update_count);
      waiting = middle;
    }
    if (!is_empty(waiting)) sweep(waiting, update_count);
  }

 public:
  TrimmedSweep(const Block& block, const Input& input, const Update* updates, long update_count,
               Report& report, double* memory)
      : block(block),
        input(input),
        updates(updates),
        update_count(update_count),
        report(report),
        memory(memory) {}

  void run(const Region& region) {
    progress = region.progress;
    if constexpr (D > 1 && (E::HAS_FLUX || E::VISCOUS)) {
      if (block.velocity_count == 1) {
        FlushToZero flush;
        Sweep<Op>(region, updates, 0, report, memory).for_tiles([&](const Region& tile) {
          walk(tile);
        });
        return;
      }
    }
    sweep(region, update_count);
  }
};

}  // namespace parssp

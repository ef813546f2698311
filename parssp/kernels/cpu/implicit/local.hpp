// What the solvers of y = known + weight G(y) + weight_dot Gdot(y) in each cell share.
#pragma once
#include "cpu/update.hpp"

namespace parssp {

// `solve(point, lanes)` turns the known state in `point` into the stage, and gives the lanes in
// which it failed. Each piece of a row is checked while it is still in cache.
template <class E, class Solve>
INLINE void solve_cells(const Block& block, const Problem& problem, const Update& update,
                        Report& report, Solve solve) {
  FlushToZero flush;
  Mask failed = {};
  double* const out = update.out;
  for_rows<E>(block, {problem.known, nullptr, update.time},
              [&](const Context<E>& shared, long row) {
                const Context<E> c = shared;  // a copy that stores cannot alias
                for (long first = 0, n = c.cells[0]; first < n; first += PIECE) {
                  const long count = n - first < PIECE ? n - first : PIECE;
                  for (long i = 0, at = row + first; i < count; i += W, at += W) {
                    Point<E> point = c.point(at);
                    failed |= solve(point, first_lanes(count - i));
                    UNROLL for (int m = 0; m < E::M; m++)
                      store(out + c.index(m, at), point.q[m]);
                  }
                  inspect(shared, update, row + first, count, report);
                }
              });
  if (any(failed)) report.failed = fmax(report.failed, BAD_STAGE);
}

}  // namespace parssp

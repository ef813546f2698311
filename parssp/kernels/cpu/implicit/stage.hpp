// The loop that solves y = known + weight G(y) + weight_dot Gdot(y) in each cell on its own.
// Generated source defines Equation, and includes a header that defines `solve_cell`.
#pragma once
#include "cpu/update.hpp"

namespace parssp {

// Each piece of a row is checked while it is still in cache. Solid cells stay as they are.
EXPORT void solve_stage(const Block* block, const Problem* given, const Update* update,
                        Report* report) {
  using E = Equation;
  FlushToZero flush;
  Mask failed = {};
  const Problem problem = *given;  // This and `c` are copies that stores cannot alias.
  double* const out = update->out;
  const Input known = {problem.known, nullptr, update->time};
  for_rows<E>(*block, known, [&](const Context<E>& shared, long row) {
    const Context<E> c = shared;
    for (long first = 0, n = c.cells[0]; first < n; first += PIECE) {
      const long count = n - first < PIECE ? n - first : PIECE;
      for (long i = 0, at = row + first; i < count; i += W, at += W) {
        const Point<E> point = c.point(at);
        const Mask solid = is_solid(point);
        V y[E::M];
        failed |= solve_cell(problem, point, first_lanes(count - i) & ~solid, y);
        UNROLL for (int m = 0; m < E::M; m++)
          store(out + c.index(m, at), solid ? point.q[m] : y[m]);
      }
      inspect(shared, *update, row + first, count, *report);
    }
  });
  if (any(failed)) report->failed = fmax(report->failed, BAD_STAGE);
}

}  // namespace parssp

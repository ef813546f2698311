// The entry points of an operator's library. Generated source defines Equation, Rhs and RhsDot,
// and says which ghosts they read.
#pragma once
#include "cpu/limiter.hpp"
#include "cpu/undisturbed.hpp"

namespace parssp {

// Doubles of scratch memory, which must start on a cache line.
EXPORT long workspace_size() {
  return Sweep<Rhs>::WORKSPACE > Sweep<RhsDot>::WORKSPACE ? Sweep<Rhs>::WORKSPACE
                                                          : Sweep<RhsDot>::WORKSPACE;
}

// The rows of a tile. Regions that are a multiple of this high cost no extra work.
EXPORT long tile_rows(const Block* block) { return Sweep<Rhs>::most_rows(block->cells[0]); }

// Applies the updates with F(input).
EXPORT void rhs(const Block* block, const Region* region, const Input* input, const Update* updates,
                int count, Report* report, double* workspace) {
  TrimmedSweep<Rhs, 0, CORNERS>(*block, *input, updates, count, *report, workspace).run(*region);
}

// Applies the updates with Fdot(input).
EXPORT void rhs_dot(const Block* block, const Region* region, const Input* input,
                    const Update* updates, int count, Report* report, double* workspace) {
  using Trimmed = TrimmedSweep<RhsDot, RHS_GHOST, RHS_CORNERS>;
  Trimmed(*block, *input, updates, count, *report, workspace).run(*region);
}

// Applies an update that has no operator in it.
EXPORT void combine_terms(const Block* block, const Update* update, Report* report) {
  combine<Equation>(*block, *update, *report);
}

// Makes the check of an update, and changes nothing.
EXPORT void inspect_state(const Block* block, const Update* update, Report* report) {
  inspect_all<Equation>(*block, *update, *report);
}

// The flux of each variable through some faces of bodies, as the fluid sees it. A face is given by
// its axis and its lower cell.
template <class Op>
void fluxes_at_surface(const Context<Equation>& c, long count, const long* axes, const long* cells,
                       double* out) {
  if constexpr (Op::E::BODIES) {
    FlushToZero flush;
    for (long n = 0; n < count; n++) {
      V h[Op::LINES] = {};
      for_axes<Equation::D>([&](auto axis) {
        if (axes[n] == axis.value) Bodies<Op>::template beside_body<axis.value>(c, cells[n], h);
      });
      const int first = is_solid(c.place(cells[n]))[0] ? Op::LINES - Op::M : 0;
      for (int m = 0; m < Op::M; m++) out[n * Op::M + m] = .5 * h[first + m][0];
    }
  }
}

EXPORT void surface_fluxes(const Block* block, const Input* input, long count, const long* axes,
                           const long* cells, double* out) {
  fluxes_at_surface<Rhs>(Context<Equation>(*block, *input, 0), count, axes, cells, out);
}

EXPORT void propose(const Block* block, Repair* repair, double* workspace) {
  limit_rows<Rhs, RhsDot>(*block, *repair, workspace,
                          [](auto& limiter, auto&&... row) { limiter.propose(row...); });
}

EXPORT void rebuild(const Block* block, Repair* repair, double* workspace) {
  limit_rows<Rhs, RhsDot>(*block, *repair, workspace,
                          [](auto& limiter, auto&&... row) { limiter.rebuild(row...); });
}

}  // namespace parssp

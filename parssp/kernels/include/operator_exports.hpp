// The entry points of an operator's library. Generated source defines Equation, Rate and RateDot.
#pragma once
#include "limiter.hpp"

namespace parssp {

EXPORT long workspace_size() {
  return Sweep<Rate>::WORKSPACE > Sweep<RateDot>::WORKSPACE ? Sweep<Rate>::WORKSPACE : Sweep<RateDot>::WORKSPACE;
}

EXPORT void rate(const Block* block, const Input* input, const Update* updates, int count, Report* report,
                 double* workspace) {
  Sweep<Rate>(*block, updates, count, *report, workspace).run(*block, *input);
}

EXPORT void rate_dot(const Block* block, const Input* input, const Update* updates, int count, Report* report,
                     double* workspace) {
  Sweep<RateDot>(*block, updates, count, *report, workspace).run(*block, *input);
}

EXPORT void combine_terms(const Block* block, const Update* update, Report* report) {
  combine<Equation>(*block, *update, *report);
}

EXPORT void inspect_state(const Block* block, const Update* update, Report* report) {
  inspect_all<Equation>(*block, *update, *report);
}

#if PARSSP_LIMITER
using Positivity = Limiter<Rate, RateDot>;

EXPORT void propose(const Block* block, Repair* repair, double* workspace) {
  Positivity::run<&Positivity::propose>(*block, *repair, workspace);
}

EXPORT void rebuild(const Block* block, Repair* repair, double* workspace) {
  Positivity::run<&Positivity::rebuild>(*block, *repair, workspace);
}
#endif

}  // namespace parssp

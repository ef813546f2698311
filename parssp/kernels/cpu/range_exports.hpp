// The entry points of a range limiter's library. Generated source defines Equation.
#pragma once
#include "cpu/range_limiter.hpp"

namespace parssp {

EXPORT void extremes(const Block* block, const Ranging* ranging) {
  FlushToZero flush;
  survey_extremes<Equation>(*block, *ranging);
}

EXPORT void pushes(const Block* block, const Ranging* ranging) {
  FlushToZero flush;
  survey_pushes<Equation>(*block, *ranging);
}

EXPORT void close_sum(const Block* block, const Ranging* ranging) {
  FlushToZero flush;
  close_linked_sum<Equation>(*block, *ranging);
}

#define LIMITER_PASS(name, call)                                 \
  EXPORT void name(const Block* block, const Ranging* ranging) { \
    FlushToZero flush;                                           \
    RangeLimiter<Equation>(*block, *ranging).call;               \
  }

LIMITER_PASS(request_everywhere, request(true))
LIMITER_PASS(request_again, request(false))
LIMITER_PASS(mix, mix())
LIMITER_PASS(total_activity, total_activity())
LIMITER_PASS(total_claims, total_claims())
LIMITER_PASS(mix_with_pool, mix_with_pool())
LIMITER_PASS(settle, settle())

}  // namespace parssp

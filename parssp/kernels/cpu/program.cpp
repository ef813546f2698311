// Runs a list of prepared calls of other kernels, so that Python is left once for all of them.
#include <time.h>

#include "abi.hpp"

namespace parssp {

// Every argument of a kernel is a pointer or an integer, and so is passed as one machine word. A
// kernel never looks at the words past its own.
using Kernel = void (*)(long, long, long, long, long, long, long, long);

// kernel(arguments), timed into `seconds` if that is set. Without a kernel, it is a setting:
// *target = coefficient * *number.
struct Action {
  Kernel kernel;
  long arguments[8];
  double *seconds, *target;
  const double* number;
  double coefficient;
};

static double now() {
  timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

#ifdef __clang__
__attribute__((no_sanitize("function")))
#endif
static void call(const Action& action) {
  const long* a = action.arguments;
  const double began = action.seconds ? now() : 0;
  action.kernel(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7]);
  if (action.seconds) *action.seconds += now() - began;
}

// The list ends with an action that has neither a kernel nor a target.
EXPORT void run_actions(const Action* action) {
  for (; action->kernel || action->target; action++)
    if (action->kernel)
      call(*action);
    else
      *action->target = action->coefficient * *action->number;
}

// Runs the actions, unless the `count` numbers that are `wanted` are those that are `held`.
EXPORT void run_unless_held(const Action* actions, const double* wanted, double* held, long count) {
  long same = 0;
  while (same < count && wanted[same] == held[same]) same++;
  if (same == count) return;
  run_actions(actions);
  for (long i = 0; i < count; i++) held[i] = wanted[i];
}

}  // namespace parssp

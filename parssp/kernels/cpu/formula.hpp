// The loop that applies a pointwise formula to small strided arrays, such as the ghosts of a side.
// backend/formula.py prints the formulas, and lays out the structs as tables of machine words.
#pragma once
#include "simd.hpp"

namespace parssp {

// An array with four axes, the innermost first, and the slot through which its values pass.
// Strides count doubles, and 0 repeats.
struct Stream {
  double* values;
  long stride[4], slot;
};

// `streams` has `constants` that are loaded once, then `loads`, then `stores`. The first load is a
// mask: cells where it is 0 are skipped. A formula's results go to the slots from `first_result`
// on.
struct Loop {
  long count[4], constants, loads, stores, first_result;
  const Stream* streams;
  V* slots;
};

INLINE double* start(const Stream& stream, const long* at) {
  return stream.values + at[0] * stream.stride[0] + at[1] * stream.stride[1] +
         at[2] * stream.stride[2] + at[3] * stream.stride[3];
}

// The `n` values from `at` on. Spare lanes repeat the last, so nothing is read past an array.
INLINE V gather(const Stream& stream, const long* at, long n) {
  const double* from = start(stream, at);
  if (stream.stride[0] == 1 && n == W) return load(from);
  V values = splat(*from);
  if (stream.stride[0]) {
    UNROLL for (long lane = 1; lane < W; lane++)
      values[lane] = from[(lane < n ? lane : n - 1) * stream.stride[0]];
  }
  return values;
}

NOINLINE static void run(const Loop loop, void (*formula)(const V*, V*)) {
  const Stream *loads = loop.streams + loop.constants, *stores = loads + loop.loads;
  for (const Stream* s = loop.streams; s < loads; s++) loop.slots[s->slot] = splat(*s->values);
  long at[4];
  for (at[3] = 0; at[3] < loop.count[3]; at[3]++)
    for (at[2] = 0; at[2] < loop.count[2]; at[2]++)
      // Axis 1 runs inside axis 0, since the layers of ghosts along x share their cache lines.
      for (at[0] = 0; at[0] < loop.count[0]; at[0] += W)
        for (at[1] = 0; at[1] < loop.count[1]; at[1]++) {
          const long n = loop.count[0] - at[0] < W ? loop.count[0] - at[0] : W;
          const Mask wanted = gather(*loads, at, n) != 0;
          if (!any(wanted)) continue;
          for (const Stream* s = loads + 1; s < stores; s++)
            loop.slots[s->slot] = gather(*s, at, n);
          formula(loop.slots, loop.slots + loop.first_result);
          const bool whole = n == W && !any(~wanted);
          for (const Stream* s = stores; s < stores + loop.stores; s++) {
            double* to = start(*s, at);
            if (whole && s->stride[0] == 1)
              store(to, loop.slots[s->slot]);
            else
              for (long lane = 0; lane < n; lane++)
                if (wanted[lane]) to[lane * s->stride[0]] = loop.slots[s->slot][lane];
          }
        }
}

}  // namespace parssp

// Exports `name`, which applies the pointwise function `name_at_point` as a `Loop` says.
#define EXPORT_LOOP(name)                                                         \
  extern "C" __attribute__((visibility("default"))) void name(const Loop* loop) { \
    run(*loop, name##_at_point);                                                  \
  }

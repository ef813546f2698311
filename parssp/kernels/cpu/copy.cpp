// Copies of boxes of cells: packing, unpacking and the simple boundaries, many to a call.
#include "abi.hpp"

namespace parssp {

constexpr long AHEAD = 16;  // how many short rows ahead memory is fetched

// N is the length of the rows, or 0 for any: ghost rows along x are too short for a general loop.
template <long N>
inline void copy_component(const Copy& copy, double* to, const double* from, double sign) {
  const long count = N ? N : copy.count[0], step = copy.origin.stride[0];
  for (long k = 0; k < copy.count[2]; k++)
    for (long j = 0; j < copy.count[1]; j++) {
      double* __restrict out = to + j * copy.to.stride[1] + k * copy.to.stride[2];
      const double* in = from + j * copy.origin.stride[1] + k * copy.origin.stride[2];
      if constexpr (N > 0) {  // Each such row lies in cache lines of its own.
        __builtin_prefetch(out + AHEAD * copy.to.stride[1]);
        __builtin_prefetch(in + AHEAD * copy.origin.stride[1]);
      }
      if (step == 1)
        for (long i = 0; i < count; i++) out[i] = sign * in[i];
      else
        for (long i = 0; i < count; i++) out[i] = sign * in[i * step];
    }
}

EXPORT void copy_boxes(double* values, const Copy* copies, int count) {
  for (const Copy* copy = copies; copy < copies + count; copy++)
    for (long m = 0; m < copy->count[3]; m++) {
      double* to =
          (copy->to.buffer ? copy->to.buffer : values) + copy->to.offset + m * copy->to.stride[3];
      const double* from = (copy->origin.buffer ? copy->origin.buffer : values) +
                           copy->origin.offset +
                           (copy->source ? copy->source[m] : m) * copy->origin.stride[3];
      const double sign = copy->sign ? copy->sign[m] : 1;
      if (copy->count[0] == 3)
        copy_component<3>(*copy, to, from, sign);
      else if (copy->count[0] == 2)
        copy_component<2>(*copy, to, from, sign);
      else
        copy_component<0>(*copy, to, from, sign);
    }
}

}  // namespace parssp

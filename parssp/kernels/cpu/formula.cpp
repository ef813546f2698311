// Evaluates expression graphs over small strided arrays, such as the ghosts of one side.
//
// The graphs come as a tape of instructions, so that new boundary data need no compiler. Each
// instruction works on a chunk of cells, which spreads the cost of decoding it. formula.py puts
// `CHUNK` and the enum `Op` before this file.
#include "abi.hpp"
#include "cpu/simd.hpp"

namespace parssp {

// out = op(a, b, c), in slots of CHUNK values. A load's `a` and a store's `out` number a stream.
struct Instruction {
  long op, out, a, b, c;
};

// An array with four axes, the innermost first. Strides count doubles, and 0 repeats.
struct Stream {
  double* values;
  long stride[4];
};

// The first `uniform` instructions give the same value in all cells, and run once.
struct Call {
  long count[4], uniform, length;
  const Instruction* tape;
  const Stream* streams;
  double* slots;
};

static INLINE double* start(const Stream& stream, const long* at) {
  return stream.values + at[0] * stream.stride[0] + at[1] * stream.stride[1] +
         at[2] * stream.stride[2] + at[3] * stream.stride[3];
}

static INLINE void copy(double* to, long to_step, const double* from, long from_step, long n) {
  long i = 0;
  if (to_step == 1 && from_step == 1)
    for (; i + W <= n; i += W) store(to + i, load(from + i));
  for (; i < n; i++) to[i * to_step] = from[i * from_step];
}

#define VECTOR(name, result)                                                                   \
  case op_##name:                                                                              \
    for (long i = 0; i < n; i += W) {                                                          \
      [[maybe_unused]] const V a = load(first + i), b = load(second + i), c = load(third + i); \
      store(out + i, result);                                                                  \
    }                                                                                          \
    break;

#define SCALAR(name, result)                                     \
  case op_##name:                                                \
    for (long i = 0; i < n; i++) {                               \
      [[maybe_unused]] const double a = first[i], b = second[i]; \
      out[i] = result;                                           \
    }                                                            \
    break;

// One instruction on the `n` cells from `at` on. Each operation means what it does in NumPy.
static void execute(const Call& call, const Instruction& step, const long* at, long n) {
  if (step.op == op_load) {
    const Stream& from = call.streams[step.a];
    return copy(call.slots + step.out * CHUNK, 1, start(from, at), from.stride[0], n);
  }
  const double *first = call.slots + step.a * CHUNK, *second = call.slots + step.b * CHUNK,
               *third = call.slots + step.c * CHUNK;
  if (step.op == op_store || step.op == op_store_where) {
    const Stream& stream = call.streams[step.out];
    double* to = start(stream, at);
    if (step.op == op_store) return copy(to, stream.stride[0], first, 1, n);
    for (long i = 0; i < n; i++)
      if (second[i] != 0) to[i * stream.stride[0]] = first[i];
    return;
  }
  double* out = call.slots + step.out * CHUNK;
  switch (step.op) {
    VECTOR(add, a + b)
    VECTOR(sub, a - b)
    VECTOR(mul, a * b)
    VECTOR(div, a / b)
    VECTOR(neg, -a)
    VECTOR(abs, abs(a))
    VECTOR(sqrt, sqrt(a))
    VECTOR(sign, a != a ? a : sign(a))
    VECTOR(min, (a < b) | (a != a) ? a : b)
    VECTOR(max, (a > b) | (a != a) ? a : b)
    VECTOR(lt, truth(a < b))
    VECTOR(le, truth(a <= b))
    VECTOR(eq, truth(a == b))
    VECTOR(ne, truth(a != b))
    VECTOR(and, truth((a != 0) & (b != 0)))
    VECTOR(or, truth((a != 0) | (b != 0)))
    VECTOR(not, truth(a == 0))
    VECTOR(where, a != 0 ? b : c)
    SCALAR(pow, b == 2 ? a * a : pow(a, b))
    SCALAR(mod, modulo(a, b))
    SCALAR(atan2, atan2(a, b))
    SCALAR(exp, exp(a))
    SCALAR(log, log(a))
    SCALAR(log10, log10(a))
    SCALAR(sin, sin(a))
    SCALAR(cos, cos(a))
    SCALAR(tan, tan(a))
    SCALAR(asin, asin(a))
    SCALAR(acos, acos(a))
    SCALAR(atan, atan(a))
    SCALAR(sinh, sinh(a))
    SCALAR(cosh, cosh(a))
    SCALAR(tanh, tanh(a))
    SCALAR(erf, erf(a))
    SCALAR(floor, floor(a))
    SCALAR(ceil, ceil(a))
    default:
      __builtin_trap();
  }
}

EXPORT void run_formula(const Call* given) {
  const Call call = *given;
  const long longest = call.count[0] < CHUNK ? call.count[0] : CHUNK;
  long at[4] = {};
  for (const Instruction* step = call.tape; step < call.tape + call.uniform; step++) {
    execute(call, *step, at, 1);
    double* out = call.slots + step->out * CHUNK;
    const V value = splat(out[0]);
    for (long i = 0; i < longest; i += W) store(out + i, value);
  }
  for (at[3] = 0; at[3] < call.count[3]; at[3]++)
    for (at[2] = 0; at[2] < call.count[2]; at[2]++)
      for (at[0] = 0; at[0] < call.count[0]; at[0] += CHUNK)
        for (at[1] = 0; at[1] < call.count[1]; at[1]++) {
          const long n = call.count[0] - at[0] < CHUNK ? call.count[0] - at[0] : CHUNK;
          for (long s = call.uniform; s < call.length; s++) execute(call, call.tape[s], at, n);
        }
}

}  // namespace parssp

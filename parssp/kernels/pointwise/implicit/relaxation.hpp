// The stage of a relaxation term in closed form.
//
// With G = k (E - u), Gdot is -k G, and y = e + G(e) / (1 / n + k) where n = weight - weight_dot k.
// The change is a multiple of G, so it conserves what G conserves.
#pragma once
#include "pointwise/context.hpp"

namespace parssp {

// Stopping this short of the equilibrium keeps rounding errors from carrying a value past zero.
constexpr double SHORT_OF_EQUILIBRIUM = 1 + 0x1p-49;

// Writes the stage to `y`. It fails in no lane.
template <class E>
INLINE Mask solve_cell(const Problem& problem, const Point<E>& known, Mask, V* y) {
  V terms[E::M + 1];
  E::relaxation(known, terms);
  const V rate = terms[E::M], n = fma(-problem.weight_dot, rate, splat(problem.weight));
  const V step = 1 / fma(SHORT_OF_EQUILIBRIUM, rate, 1 / n);
  // Where G vanishes there is nothing to do, even if the rate is undefined.
  UNROLL for (int m = 0; m < E::M; m++)
    y[m] = terms[m] == 0 ? known.q[m] : fma(step, terms[m], known.q[m]);
  return Mask{};
}

}  // namespace parssp

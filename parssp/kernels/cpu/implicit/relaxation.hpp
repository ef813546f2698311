// The stage of a relaxation term in closed form. Generated source defines Equation.
//
// With G = k (E - u), Gdot is -k G, and y = e + G(e) / (1 / n + k) where n = weight - weight_dot k.
// The change is a multiple of G, so it conserves what G conserves.
#pragma once
#include "cpu/implicit/local.hpp"

namespace parssp {

// Stopping this short of the equilibrium keeps rounding errors from carrying a value past zero.
constexpr double SHORT_OF_EQUILIBRIUM = 1 + 0x1p-49;

EXPORT void solve_stage(const Block* block, const Problem* problem, const Update* update,
                        Report* report) {
  constexpr int M = Equation::M;
  const double weight = problem->weight, weight_dot = problem->weight_dot;
  solve_cells<Equation>(
      *block, *problem, *update, *report, [=](Point<Equation>& point, Mask) LAMBDA {
        V terms[M + 1];
        Equation::relaxation(point, terms);
        const V rate = terms[M], n = fma(-weight_dot, rate, splat(weight));
        const V step = 1 / fma(SHORT_OF_EQUILIBRIUM, rate, 1 / n);
        // Where G vanishes there is nothing to do, even if the rate is undefined.
        UNROLL for (int m = 0; m < M; m++)
          point.q[m] = terms[m] == 0 ? point.q[m] : fma(step, terms[m], point.q[m]);
        return Mask{};
      });
}

}  // namespace parssp

// The discrete Maxwellian: exp(a + b.v + c |v|^2) with given sums over a uniform velocity grid.
// Its discrete mass, momentum and energy match those of the gas to round-off (Mieussens 2000).
//
// It is a product of one factor per axis, so fitting it costs the sum of the axes' lengths, not
// their product. (b, c) minimise the convex potential log(sum of the exponential) - c * energy.
#pragma once
#include "abi.hpp"

namespace parssp {

// The macroscopic state whose moments the Maxwellian must match, for W cells.
struct Gas {
  V density, velocity[3], temperature;
};

// exp(x), to a few units in the last place for x up to 700. It is 0 below -700 and for NaN.
INLINE V exponential(V x) {
  constexpr double ROUNDER = 0x1.8p52 + 1023;  // leaves the biased exponent in the lowest bits
  const V shifted = fma(M_LOG2E, x, splat(ROUNDER)), power = shifted - ROUNDER;
  const V rest = fma(-0x1.a39ef35793c76p-33, power, fma(-0x1.62e42feep-1, power, x));
  // Taylor's series up to the 12th power, in groups of terms that do not wait for each other.
  const V square = rest * rest, fourth = square * square;
  auto four_terms = [&](double n, double factorial) LAMBDA {
    const double a = 1 / factorial, b = a / (n + 1), c = b / (n + 2), d = c / (n + 3);
    return fma(square, fma(d, rest, splat(c)), fma(b, rest, splat(a)));
  };
  const V highest = fma(1. / 479001600, fourth, four_terms(8, 40320));
  const V series = fma(fourth, fma(fourth, highest, four_terms(4, 24)), four_terms(0, 1));
  typedef unsigned long Bits __attribute__((vector_size(8 * W)));
  return x > -700 ? series * (V)((Bits)shifted << 52) : V{};
}

// The fit of (b, c) by Newton's method with backtracking, for W cells, one per SIMD lane. A lane
// is frozen once it has converged, so its result does not depend on the other lanes.
class Fit {
  // The last step is applied in linearised form, which matches the moments to round-off whatever
  // its size. TOLERANCE, the square of that size, bounds the departure from an exponential.
  static constexpr double TOLERANCE = 1e-16;
  // Added to the Hessian, which is singular for a gas that sits on two nodes of an axis.
  static constexpr double RIDGE = 1e-12;
  static constexpr int MOST_TRIALS = 150;

  const Velocities& grid;
  const Gas& gas;
  V* const factors;
  const int d = grid.dimensions;
  V scale, energy;  // xi = scale * (v - u) is of order one, and |xi|^2 must have the mean `energy`
  V b[3] = {}, c = splat(-.5), step_b[3] = {}, step_c = {};
  V total[3], mean[3][4];  // per axis: the sum of the factor, and the means of xi to xi^4

  INLINE V xi(int a, long k) const { return scale * (grid.nodes[a][k] - gas.velocity[a]); }

  // Fills the factors, with 1 as the peak of each. The potential is the result plus log(product).
  V evaluate(V& product) {
    V linear = -c * energy, *factor = factors;
    product = splat(1);
    for (int a = 0; a < d; factor += grid.count[a++]) {
      V peak = splat(-HUGE_VAL), sums[5] = {};
      for (long k = 0; k < grid.count[a]; k++) {
        const V x = xi(a, k);
        peak = max(peak, factor[k] = x * fma(c, x, b[a]));
      }
      for (long k = 0; k < grid.count[a]; k++) {
        const V x = xi(a, k);
        V term = factor[k] = exponential(factor[k] - peak);
        UNROLL for (int n = 0; n < 5; n++)
          sums[n] += term, term *= x;
      }
      const V inverse = 1 / sums[0];
      UNROLL for (int n = 0; n < 4; n++)
        mean[a][n] = sums[n + 1] * inverse;
      total[a] = sums[0], product *= sums[0], linear += peak;
    }
    return linear;
  }

  // Stores the Newton step of the `moving` lanes, and returns its squared length in the Hessian's
  // norm. The Hessian is an arrowhead matrix: the axes are coupled through c alone.
  V aim(Mask moving) {
    V pivot = {}, lack = energy, length = {}, gap = {}, excess = energy, coupling[3], shift[3];
    for (int a = 0; a < d; a++) {
      const V* m = mean[a];
      const V inverse = 1 / (max(m[1] - m[0] * m[0], V{}) + RIDGE), skew = m[2] - m[0] * m[1];
      coupling[a] = skew * inverse, shift[a] = -m[0] * inverse;
      pivot += m[3] - m[1] * m[1] - skew * coupling[a];
      lack += coupling[a] * m[0] - m[1];
      length -= shift[a] * m[0];
      gap += abs(m[0]), excess -= m[1];
    }
    const V along_c = lack / (max(pivot, V{}) + RIDGE);
    step_c = moving ? along_c : step_c;
    for (int a = 0; a < d; a++) step_b[a] = moving ? shift[a] - coupling[a] * along_c : step_b[a];
    mismatch = moving ? gap + abs(excess) : mismatch;
    return length + along_c * lack;
  }

  // Normalises each factor to sum 1, and applies the last Newton step in linearised form.
  void finish() {
    V* factor = factors;
    for (int a = 0; a < d; factor += grid.count[a++]) {
      const V inverse = 1 / total[a], level = 1 - step_b[a] * mean[a][0] - step_c * mean[a][1];
      for (long k = 0; k < grid.count[a]; k++) {
        const V x = xi(a, k), correction = fma(x, fma(step_c, x, step_b[a]), level);
        factor[k] = found & (correction > 0) ? factor[k] * inverse * correction : V{};
      }
    }
  }

 public:
  Mask found = {};
  V mismatch = splat(HUGE_VAL);  // of the moments before the last step, in units of xi

  // Writes the factors of the `wanted` lanes, axis after axis, each with sum 1; 0 if not `found`.
  Fit(const Velocities& grid, const Gas& gas, Mask wanted, V* factors)
      : grid(grid), gas(gas), factors(factors) {
    // The start is the continuous Maxwellian, unless that is too sharp to be seen on the grid.
    scale = 1 / sqrt(max(gas.temperature, splat(.25 * grid.widest * grid.widest)));
    energy = double(d) * gas.temperature * scale * scale;
    V best_b[3] = {}, best_c = c, best_linear = {}, best_product = splat(HUGE_VAL), fraction = {};
    for (int trial = 0; trial < MOST_TRIALS; trial++) {
      V product;
      const V linear = evaluate(product);
      const V growth = trial ? exponential(min(linear - best_linear, splat(100))) : V{};
      const Mask better = wanted & (growth * product <= (1 + 1e-11) * best_product);
      const V length = aim(better);
      found |= better & (length < TOLERANCE);
      wanted &= ~found;
      if (!any(wanted)) break;
      fraction = better ? 1 / sqrt(max(length, splat(1))) : .25 * fraction;
      best_linear = better ? linear : best_linear, best_product = better ? product : best_product;
      auto move = [&](V& now, V& best, V step) {
        best = better ? now : best;
        now = wanted ? fma(fraction, step, best) : now;
      };
      move(c, best_c, step_c);
      for (int a = 0; a < d; a++) move(b[a], best_b[a], step_b[a]);
    }
    finish();
  }
};

}  // namespace parssp

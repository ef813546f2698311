// A damped Newton iteration in each cell.
//
// A stage with Gdot is solved for y and g = G(y) together:
//
//     y - known - weight g - weight_dot Gdot(y, g) = 0,     g - G(y) = 0.
//
// Without g the Jacobian would hold (dt / eps)^2, for a relaxation time eps. From dt / eps = 1e8
// the identity would be lost to rounding, and the quantities that G conserves would drift.
// Each SIMD lane holds one cell. Every decision is taken per lane, and finished lanes are frozen,
// so a cell's result does not depend on the other cells of its vector.
#pragma once
#include "pointwise/checks.hpp"
#include "pointwise/implicit/elimination.hpp"

namespace parssp {

// The Newton solver for one vector of cells. The unknowns x are y, followed by g if DOT is set.
template <class E, bool DOT>
struct Newton {
  static constexpr int M = E::M, N = DOT ? 2 * M : M, MOST_HALVINGS = 60;
  // The relative and the absolute rounding error of a residual, and the size of a zero.
  static constexpr double ROUNDING = 0x1p-50, TINY = 1e-300, NO_SIZE = 1e-140;
  // The share of a bounded variable that is left where a step would take it all.
  static constexpr double DEEPEST_CUT = 0.01;

  const Problem& problem;
  const Point<E> known;
  V x[2 * M] = {}, residual[N];
  Elimination<N> matrix;

  INLINE Newton(const Problem& problem, const Point<E>& known) : problem(problem), known(known) {
    UNROLL for (int m = 0; m < M; m++)
      x[m] = known.q[m];
  }

  INLINE Point<E> at(const V* unknowns) const {
    Point<E> point = known;
    UNROLL for (int m = 0; m < M; m++)
      point.q[m] = unknowns[m];
    return point;
  }

  // Writes the residual r. Returns the lanes where the state is inadmissible or r is not finite.
  NOINLINE Mask evaluate(const V* unknowns, V* r) const {
    V value[2 * M], zero = {};
    const V* g = DOT ? unknowns + M : value;
    E::values(at(unknowns), unknowns + M, value);
    for (int m = 0; m < M; m++) {
      r[m] = fma(-problem.weight, g[m], unknowns[m] - known.q[m]);
      if constexpr (DOT)
        r[m] = fma(-problem.weight_dot, value[M + m], r[m]), r[M + m] = g[m] - value[m];
    }
    for (int i = 0; i < N; i++) zero = fma(0, r[i], zero);
    return inadmissible(at(unknowns)) | (zero != 0);
  }

  // Factors the Jacobian. Returns the lanes whose residual is within its own rounding error.
  INLINE Mask linearise() {
    V slopes[2 * M * M + 2 * M], unit[N], size[N] = {};
    E::slopes(at(x), x + M, slopes);
    const V *first = slopes, *second = slopes + M * M, *scale = slopes + 2 * M * M;
    const double a = problem.weight, b = problem.weight_dot;
    Mask settled = ~Mask{};
    for (int i = 0; i < M; i++) {
      for (int j = 0; j < M; j++) {
        const V slope = first[i * M + j], one = splat(i == j);
        if constexpr (DOT) {
          matrix.a[i][j] = fma(-b, second[i * M + j], one),
          matrix.a[i][M + j] = fma(-b, slope, -a * one);
          matrix.a[M + i][j] = -slope, matrix.a[M + i][M + j] = one;
        } else {
          matrix.a[i][j] = fma(-a, slope, one);
        }
      }
      V noise = abs(x[i]) + abs(known.q[i]);
      if constexpr (DOT) {
        noise += abs(a * x[M + i]) + fabs(b) * scale[M + i];
        settled &= abs(residual[M + i]) <= ROUNDING * (abs(x[M + i]) + scale[i]) + TINY;
      } else {
        noise += fabs(a) * scale[i];
      }
      settled &= (abs(residual[i]) <= ROUNDING * noise + TINY) & (noise < HUGE_VAL);
    }
    // Counting g as y over the stage's time scale keeps the pivots from forming the square of G'.
    for (int i = 0; i < N; i++) unit[i] = i < M ? size_of(i) : size_of(i - M) / sqrt(fabs(b));
    for (int i = 0; i < N; i++)
      for (int j = 0; j < N; j++) size[i] = fma(abs(matrix.a[i][j]), unit[j], size[i]);
    matrix.factor(size);
    return settled;
  }

  INLINE V size_of(int m) const { return abs(x[m]) + abs(known.q[m]) + NO_SIZE; }

  // The lanes in which the next correction, with the same matrix, would undo most of this move.
  INLINE Mask overshoots(const V* step, V fraction, const V* r) const {
    V next[N], back = {}, forth = {};
    for (int i = 0; i < N; i++) next[i] = r[i];
    matrix.solve(next);
    for (int m = 0; m < M; m++) {
      const V inverse = 1 / (size_of(m) + abs(step[m])), relative = step[m] * inverse;
      back = fma(-next[m] * inverse, relative, back), forth = fma(relative, relative, forth);
    }
    return (back > .75 * fraction * forth) & (fraction * fraction * forth > 1e-8);
  }

  // The line search: sets x -= fraction * step in the `pending` lanes, halving the fraction until
  // the state is admissible and does not overshoot. Returns the lanes that cannot move.
  INLINE Mask advance(const V* step, Mask pending, Mask last) {
    V fraction = splat(1), trial[2 * M] = {}, r[N];
    for (int halving = 0; halving < MOST_HALVINGS && any(pending); halving++, fraction *= .5) {
      for (int i = 0; i < N; i++) trial[i] = fma(-fraction, step[i], x[i]);
      // Cutting only the variable at fault lets the others go on when it sits on its bound.
      for (int m = 0; m < M; m++)
        if (E::NONNEGATIVE[m]) trial[m] = trial[m] <= 0 ? DEEPEST_CUT * x[m] : trial[m];
      Mask bad = evaluate(trial, r);
      if (any(pending & ~last)) bad |= overshoots(step, fraction, r) & ~last;
      const Mask moves = pending & ~bad;
      for (int i = 0; i < N; i++)
        x[i] = moves ? trial[i] : x[i], residual[i] = moves ? r[i] : residual[i];
      pending &= bad;
    }
    return pending;
  }

  // Solves for y in the `active` lanes. Returns those that fail, where `out` is the known state.
  NOINLINE Mask run(Mask active, V* out) {
    Mask failed = active & evaluate(x, residual);
    active &= ~failed;
    for (long iteration = 0; iteration < problem.iterations && any(active); iteration++) {
      const Mask settled = linearise();
      Mask small = ~Mask{};
      V step[N];
      for (int i = 0; i < N; i++) step[i] = residual[i];
      matrix.solve(step);
      for (int m = 0; m < M; m++)
        small &= abs(step[m]) <= problem.tolerance * abs(x[m]) + ROUNDING * abs(known.q[m]);
      const Mask last = settled | small, stuck = advance(step, active, last);
      failed |= stuck & ~last;
      active &= ~(last | stuck);
    }
    failed |= active;
    for (int m = 0; m < M; m++) out[m] = failed ? known.q[m] : x[m];
    return failed;
  }
};

// Writes the stage to `y` in the `lanes`, and returns those in which it has failed.
template <class E>
INLINE Mask solve_cell(const Problem& problem, const Point<E>& known, Mask lanes, V* y) {
  if (problem.weight_dot == 0) return Newton<E, false>(problem, known).run(lanes, y);
  return Newton<E, true>(problem, known).run(lanes, y);
}

}  // namespace parssp

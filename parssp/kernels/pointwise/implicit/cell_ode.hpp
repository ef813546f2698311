// The equation y' = forcing + S(y, t) in each cell, for a constant forcing and a source of any
// speed.
//
// Steps are linearly implicit Euler steps, extrapolated to order 2 or 3 (Deuflhard 1985). They keep
// every linear invariant of S, and leave an equilibrium as it is. Their length follows the error,
// the growth of unstable modes, the bounds, and the switches of physics/sources/switches.py.
// Each SIMD lane has its own time and step, so a cell's result does not depend on its neighbours.
#pragma once
#include "pointwise/checks.hpp"
#include "pointwise/implicit/elimination.hpp"

namespace parssp {

enum SwitchKind { JUMP_TO_RAMP, STEEP_STEP, POLE };

// The source acts on the N variables E::ROWS. The others only follow the forcing.
template <class E>
class CellOde {
  static constexpr int M = E::M, N = E::DRIVEN, K = E::SWITCHES;
  // The error of a step may be this many times the tolerance, as a share of how far a variable has
  // moved. That keeps a faint wave on a large mean accurate.
  static constexpr double OF_CHANGE = 30;
  // Below these shares of its size at the start, and of the most that any trial gave it, a variable
  // counts as spent and as not yet formed.
  static constexpr double SPENT = 1e-3, UNFORMED = 1e-6;
  // The width of a ramp, as a share of how far its level is from it.
  static constexpr double RAMP = 1e-7;
  static constexpr double ROUNDING = 1e-15, MOST_GROWTH = 8;

  const double* floors;
  const double tolerance;
  Point<E> origin;
  V start, duration, elapsed;
  // What the equation's functions read: the time, the widths of the ramps, and the forcing.
  V arguments[1 + K + M];
  V *const widths = arguments + 1, *const forcing = arguments + 1 + K;
  // The state, the most that a trial changed it, its rounding error, and the last Euler step.
  V y[N], reach[N], noise[N], latest[N];
  // At y: the source, the levels of its switches, its change in time, and its Jacobian.
  V source[N], levels[K + 1], drift[N], slope[N][N];
  Elimination<N> matrix;

  static INLINE V finite(V a) { return abs(a) < HUGE_VAL ? a : V{}; }

  INLINE Point<E> point_at(const V* driven, V time) {
    Point<E> point = origin;
    arguments[0] = start + time;
    for (int m = 0; m < M; m++) point.q[m] = fma(time, forcing[m], origin.q[m]);
    for (int n = 0; n < N; n++) point.q[E::ROWS[n]] = driven[n];
    return point;
  }

  // The same as the source sees it: a species that transport has made negative does not react.
  INLINE Point<E> reacting(const V* driven, V time) {
    Point<E> point = point_at(driven, time);
    for (int n = 0; n < N; n++)
      if (floors[n] == 0) point.q[E::ROWS[n]] = max(V{}, driven[n]);
    return point;
  }

  NOINLINE void linearise() {
    V out[2 * N + K + E::ENTRIES];
    E::slopes(reacting(y, elapsed), arguments, out);
    for (int n = 0; n < N; n++) source[n] = out[n], drift[n] = finite(out[N + K + n]);
    for (int k = 0; k < K; k++) levels[k] = out[N + k];
    for (int e = 0; e < E::ENTRIES; e++) {
      const int i = E::ENTRY[e] / N, j = E::ENTRY[e] % N;
      slope[i][j] = y[j] < floors[j] ? V{} : finite(out[2 * N + K + e]);
    }
  }

  // Factors I - h J.
  NOINLINE void factor(V h) {
    V unit[N], size[N] = {};
    for (int n = 0; n < N; n++)
      unit[n] =
          abs(y[n]) + reach[n] + abs(h * rate(n)) / fma(h, abs(slope[n][n]), splat(1)) + 1e-140;
    for (int i = 0; i < N; i++)
      for (int j = 0; j < N; j++) {
        matrix.a[i][j] = fma(-h, slope[i][j], splat(i == j));
        size[i] = fma(abs(matrix.a[i][j]), unit[j], size[i]);
      }
    matrix.factor(size);
  }

  INLINE V rate(int n) const { return source[n] + forcing[E::ROWS[n]]; }

  // The lanes in which a mode grows by more than e in the time h of the last `factor`. An implicit
  // step would damp it, and with it an ignition. Two such modes leave the determinant positive.
  INLINE Mask explodes(V h) const {
    Mask found = ~matrix.is_positive(), moves = {};
    for (int i = 0; i < N; i++) {
      V loops = {};
      for (int j = 0; j < N; j++) loops = fma(slope[i][j], slope[j][i], loops);
      found |= (h * slope[i][i] > 1) & (loops > .5 * slope[i][i] * slope[i][i]) & (rate(i) != 0);
      moves |= (rate(i) != 0) | (drift[i] != 0);
    }
    return found & moves;
  }

  // Turns the source in `values` into the change in one Euler step, of the h of the last `factor`.
  INLINE void euler_step(V h, V* values) const {
    for (int n = 0; n < N; n++) values[n] = h * fma(h, drift[n], values[n] + forcing[E::ROWS[n]]);
    matrix.solve(values);
  }

  // The change of y in `count` linearly implicit Euler steps that span the time h.
  NOINLINE void euler(int count, V h, V* change) {
    const V part = h / double(count);
    factor(part);
    V here[N];
    for (int n = 0; n < N; n++) latest[n] = source[n], change[n] = V{};
    for (int step = 0; step < count; step++) {
      if (step) E::rates(reacting(here, fma(step, part, elapsed)), arguments, latest);
      euler_step(part, latest);
      for (int n = 0; n < N; n++) change[n] += latest[n], here[n] = y[n] + change[n];
    }
  }

  INLINE V allowed(int n, V next) const {
    const V first = origin.q[E::ROWS[n]], pushed = abs(duration * forcing[E::ROWS[n]]);
    const V floor = fma(SPENT, max(abs(first), pushed), UNFORMED * reach[n]);
    const V size = max(abs(y[n]), abs(next)) + floor;
    const V moved = max(max(abs(y[n] - first), abs(next - first)), pushed) + UNFORMED * reach[n];
    return fma(tolerance, min(size, OF_CHANGE * moved), fma(1e3 * ROUNDING, size, noise[n]));
  }

  // The error of the change `best` over what is allowed; infinite if it is not finite. `lower` has
  // one order less, and `plain` is that of the last call of `euler`, in `count` steps.
  //
  // Extrapolations agree also where the source changes abruptly within the first or the last Euler
  // step. The first shows in the plain steps, and the last in one more step from the end.
  NOINLINE V error_of(const V* best, const V* lower, const V* plain, int count, V h) {
    V error = {}, next[N], beyond[N];
    for (int n = 0; n < N; n++) next[n] = y[n] + best[n];
    E::rates(reacting(next, elapsed + h), arguments, beyond);
    euler_step(h / double(count), beyond);
    const Mask lands = passage(best, h).lands;
    for (int n = 0; n < N; n++) {
      const V gained = abs(best[n] - plain[n]), first = fma(-.5, abs(plain[n]), gained);
      const V last = abs(beyond[n] - latest[n]) - fma(.5, abs(latest[n]), 4 * gained);
      const V abrupt = (lands ? first : max(first, last)) * (1 / OF_CHANGE);
      const V share = max(abs(best[n] - lower[n]), abrupt) / allowed(n, next[n]);
      error = share < HUGE_VAL ? max(share, error) : splat(HUGE_VAL);
    }
    return error;
  }

  // How a step stands to the switches.
  struct Passage {
    V share;     // of the step that passes none, and ends in the first ramp or just beyond its own
    Mask lands;  // whether it ends in a ramp that it did not start in
  };

  INLINE Passage passage(const V* change, V h) {
    Passage found = {splat(1), {}};
    V next[N], later[3 * K + 1];
    for (int n = 0; n < N; n++) next[n] = y[n] + change[n];
    if constexpr (K > 0) E::levels(reacting(next, elapsed + h), arguments, later);
    for (int k = 0; k < K; k++) {
      const V from = levels[k], to = later[k], width = widths[k];
      const V to_middle = (.5 * width - from) / (to - from);
      const Mask over = ((from > width) & (to < 0)) | ((from < 0) & (to > width));
      V share = over ? (E::KIND[k] == POLE ? .5 * to_middle : to_middle) : splat(1);
      if (E::KIND[k] != POLE) {
        // The steep slope of a ramp holds back a state that should have left it.
        const Mask inside = (from >= 0) & (from <= width);
        const V to_edge = ((to > from ? 1.25 : -.25) * width - from) / (to - from);
        share = inside & (abs(to - .5 * width) > width) ? min(to_edge, splat(.25)) : share;
        found.lands |= ~inside & (to >= 0) & (to <= width);
      }
      found.share = min(share, found.share);
    }
    return found;
  }

  // Tries a step. Gives the lanes in which it is accurate, and the factor for the next one.
  INLINE Mask extrapolate(V h, Mask active, V* next, V& resize) {
    V one[N], two[N], three[N], second[N], best[N];
    euler(1, h, one);
    const Mask unstable = explodes(h);
    const V clear = passage(one, h).share;
    resize = unstable ? splat(.2) : clear;
    active &= ~unstable & (clear == 1);
    if (!any(active)) return active;
    euler(2, h, two);
    for (int n = 0; n < N; n++) best[n] = two[n] + (two[n] - one[n]);
    V error = error_of(best, two, two, 2, h), growth = 1 / sqrt(error);
    const Mask refined = active & (error > 1);
    if (any(refined)) {
      euler(3, h, three);
      for (int n = 0; n < N; n++) {
        // Trials that disagree in sign have overshot, and say nothing of the variable's size.
        const Mask sound = refined & (sign(one[n]) * two[n] >= 0) & (sign(two[n]) * three[n] >= 0);
        reach[n] = sound ? max(reach[n], finite(abs(three[n]))) : reach[n];
        second[n] = fma(2, three[n] - two[n], three[n]);
        best[n] = refined ? fma(.5, second[n] - best[n], second[n]) : best[n];
      }
      error = refined ? error_of(best, second, three, 3, h) : error;
      growth = refined ? 1 / cube_root(min(error, splat(1e9)) + TINY) : growth;
    }
    growth = min(max(.85 * growth, splat(.1)), splat(MOST_GROWTH));
    const V share = passage(best, h).share;
    resize = active ? (share < 1 ? (error <= 1 ? share : min(share, growth)) : growth) : resize;
    for (int n = 0; n < N; n++) next[n] = y[n] + best[n];
    return active & (error <= 1) & (share == 1);
  }

  // Brings back to zero each variable that may not be negative, if the source has drawn too much on
  // it. Where that is a fast reaction, its column of the Jacobian takes back the products too.
  INLINE void give_back(V* next, V h) const {
    for (int j = 0; j < N; j++) {
      if (!E::EMPTIABLE[j] && floors[j] != 0) continue;
      const V least = min(y[j], V{});
      const Mask undone = (next[j] < least) & (h * slope[j][j] < -1);
      if (!any(undone)) continue;
      const V back = (least - next[j]) / slope[j][j];
      for (int i = 0; i < N; i++) next[i] = undone ? fma(back, slope[i][j], next[i]) : next[i];
      next[j] = undone ? least : next[j];
    }
    for (int n = 0; n < N; n++) {
      if (!E::EMPTIABLE[n]) continue;
      const V slight = E::SINK[n] ? allowed(n, V{}) : ROUNDING * (reach[n] + y[n]) + TINY;
      next[n] = (next[n] < 0) & (next[n] > -slight) ? V{} : next[n];
    }
  }

  // Sets the widths of the ramps from where the forcing alone and the source alone would lead.
  INLINE void size_ramps() {
    V here[3 * K + 1], forced[3 * K + 1], driven[3 * K + 1], moved[N], pace[N + 1];
    E::levels(point_at(y, V{}), arguments, here);
    E::plain(origin, pace);
    for (int n = 0; n < N; n++) moved[n] = fma(duration, finite(pace[n]), y[n]);
    E::levels(point_at(moved, V{}), arguments, driven);
    for (int n = 0; n < N; n++) moved[n] = fma(duration, forcing[E::ROWS[n]], y[n]);
    E::levels(point_at(moved, duration), arguments, forced);
    for (int k = 0; k < K; k++) {
      const V distance = finite(abs(here[k])) + finite(abs(forced[k] - here[k]));
      const V least = 1e3 * ROUNDING * (finite(here[K + k]) + finite(abs(driven[k] - here[k])));
      widths[k] =
          E::KIND[k] == JUMP_TO_RAMP ? fma(RAMP, distance, least) + 1e-150 : here[2 * K + k];
    }
  }

  // Sets how far the rounding of the source at the start moves each variable.
  NOINLINE void measure_noise(const V* damping) {
    V first[N];
    for (int n = 0; n < N; n++) first[n] = origin.q[E::ROWS[n]];
    E::noise(reacting(first, V{}), arguments, noise);
    for (int n = 0; n < N; n++) noise[n] = finite(ROUNDING * noise[n] / damping[n]) + TINY;
  }

 public:
  // `floors` has, per driven variable, 0 for a species and else minus infinity.
  CellOde(const double* floors, double tolerance) : floors(floors), tolerance(tolerance) {
    for (auto& row : slope)
      for (V& entry : row) entry = V{};
  }

  // Takes up the state `from` at the time `time`, and the forcing that would lead to `to`.
  NOINLINE void begin(const Point<E>& from, const V* to, double time, double span) {
    origin = from, origin.time = time;
    start = splat(time), duration = splat(span), elapsed = V{};
    for (int m = 0; m < M; m++) forcing[m] = (to[m] - from.q[m]) * (1 / span);
    for (int n = 0; n < N; n++) y[n] = from.q[E::ROWS[n]], reach[n] = V{};
    if constexpr (K > 0) size_ramps();
    linearise();
  }

  // The lanes in which an implicit step over the whole span would miss a growth or a switch.
  Mask escapes_implicit_step() {
    V change[N];
    euler(1, duration, change);
    return explodes(duration) | (E::MINDS_LEAPS ? passage(change, V{}).share < 1 : Mask{});
  }

  // Integrates the `active` lanes into the driven variables of `q`. Gives those that fail, in which
  // `q` is the last trial if that broke a bound, and else NaN.
  NOINLINE Mask run(Mask active, int most_steps, int most_stops, V* q) {
    Mask failed = {};
    V damping[N];
    for (int n = 0; n < N; n++) {
      noise[n] = splat(TINY), damping[n] = 1 / duration + abs(slope[n][n]);
      failed |= active & ~(abs(rate(n)) < HUGE_VAL);
      q[E::ROWS[n]] = active ? splat(NAN) : q[E::ROWS[n]];
    }
    V h = duration, stops = {};
    for (int step = 0; step < most_steps && any(active &= ~failed); step++) {
      if (step == 1) measure_noise(damping);  // Most cells are done in one step.
      const Mask last = elapsed + h >= duration;
      h = active ? (last ? duration - elapsed : h) : V{};
      const V time = last ? duration : elapsed + h;
      V next[N] = {}, resize;
      const Mask accurate = extrapolate(h, active, next, resize);
      give_back(next, h);
      const Mask broken = inadmissible(point_at(next, time));
      const Mask stopped = accurate & broken, taken = accurate & ~broken;
      for (int n = 0; n < N; n++) {
        y[n] = taken ? next[n] : y[n];
        q[E::ROWS[n]] = (taken & last) | stopped ? next[n] : q[E::ROWS[n]];
      }
      elapsed = taken ? time : elapsed;
      h *= stopped ? splat(.25) : resize;
      stops += truth(stopped);
      active &= ~(taken & last);
      failed |= active & ((stops > most_stops) | ~(h > 0));
      if (any(active & taken)) linearise();
    }
    return failed | active;
  }
};

}  // namespace parssp

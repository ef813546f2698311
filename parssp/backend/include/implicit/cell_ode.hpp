// The equation y' = forcing + S(y, t) in each cell, for a constant forcing and a source of any speed.
//
// Steps are linearly implicit Euler steps, extrapolated to order 2 or 3 (Deuflhard 1985). They keep
// every linear invariant of S, and leave an equilibrium as it is. Their length follows the error,
// the growth of unstable modes, the bounds, and the switches of physics/sources/switches.py.
// Each SIMD lane has its own time and step, so a cell's result does not depend on its neighbours.
#pragma once
#include "implicit/elimination.hpp"
#include "update.hpp"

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
  Point<E> origin;
  V start, duration, elapsed;
  // What the equation's functions read: the time, the widths of the ramps, and the forcing.
  V arguments[1 + K + M];
  V *const widths = arguments + 1, *const forcing = arguments + 1 + K;
  V y[N], reach[N], noise[N];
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
      unit[n] = abs(y[n]) + reach[n] + abs(h * rate(n)) / fma(h, abs(slope[n][n]), splat(1)) + 1e-140;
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

  // The change of y in `count` linearly implicit Euler steps that span the time h.
  NOINLINE void euler(int count, V h, V* change) {
    const V part = h / double(count);
    factor(part);
    V rates[N + K], here[N];
    for (int n = 0; n < N; n++) rates[n] = source[n], change[n] = V{};
    for (int step = 0; step < count; step++) {
      if (step) E::rates(reacting(here, fma(step, part, elapsed)), arguments, rates);
      for (int n = 0; n < N; n++)
        rates[n] = part * fma(part, drift[n], rates[n] + forcing[E::ROWS[n]]);
      matrix.solve(rates);
      for (int n = 0; n < N; n++) change[n] += rates[n], here[n] = y[n] + change[n];
    }
  }

  INLINE V allowed(int n, V next, double tolerance) const {
    const V first = origin.q[E::ROWS[n]], pushed = abs(duration * forcing[E::ROWS[n]]);
    const V floor = fma(SPENT, max(abs(first), pushed), UNFORMED * reach[n]);
    const V size = max(abs(y[n]), abs(next)) + floor;
    const V moved = max(max(abs(y[n] - first), abs(next - first)), pushed) + UNFORMED * reach[n];
    return fma(tolerance, min(size, OF_CHANGE * moved), fma(1e3 * ROUNDING, size, noise[n]));
  }

  // The largest difference of two changes, over what is allowed; infinite if one is not finite.
  INLINE V error_of(const V* better, const V* worse, double tolerance) const {
    V error = {};
    for (int n = 0; n < N; n++) {
      const V share = abs(better[n] - worse[n]) / allowed(n, y[n] + better[n], tolerance);
      error = share < HUGE_VAL ? max(share, error) : splat(HUGE_VAL);
    }
    return error;
  }

  // Tries a step. Gives its error over what is allowed, and in `growth` the factor for the next.
  INLINE V extrapolate(V h, Mask active, double tolerance, V* next, V& growth) {
    V one[N], two[N], three[N], best[N];
    euler(1, h, one);
    const Mask unstable = explodes(h);
    euler(2, h, two);
    for (int n = 0; n < N; n++) best[n] = two[n] + (two[n] - one[n]);
    V error = error_of(best, two, tolerance);
    growth = 1 / sqrt(error);
    const Mask refined = active & ~unstable & (error > 1);
    if (any(refined)) {
      euler(3, h, three);
      for (int n = 0; n < N; n++) {
        // Trials that disagree in sign have overshot, and say nothing of the variable's size.
        const Mask sound = refined & (sign(one[n]) * two[n] >= 0) & (sign(two[n]) * three[n] >= 0);
        reach[n] = sound ? max(reach[n], finite(abs(three[n]))) : reach[n];
        three[n] = fma(2, three[n] - two[n], three[n]);
        best[n] = refined ? fma(.5, three[n] - best[n], three[n]) : best[n];
      }
      error = refined ? error_of(best, three, tolerance) : error;
      growth = refined ? 1 / cube_root(min(error, splat(1e9)) + TINY) : growth;
    }
    growth = unstable ? splat(.2) : min(max(.85 * growth, splat(.1)), splat(MOST_GROWTH));
    for (int n = 0; n < N; n++) next[n] = y[n] + best[n];
    return unstable ? splat(HUGE_VAL) : error;
  }

  // The share of a step that passes no switch, and ends in the first ramp or just beyond its own.
  INLINE V clear_share(const V* next, V time) {
    V later[3 * K + 1], share = splat(1);
    if constexpr (K > 0) E::levels(reacting(next, time), arguments, later);
    for (int k = 0; k < K; k++) {
      const V from = levels[k], to = later[k], width = widths[k];
      const V to_middle = (.5 * width - from) / (to - from);
      const Mask over = ((from > width) & (to < 0)) | ((from < 0) & (to > width));
      share = over ? min(share, E::KIND[k] == POLE ? .5 * to_middle : to_middle) : share;
      if (E::KIND[k] == POLE) continue;
      // The steep slope of a ramp holds back a state that should have left it.
      const Mask out = (from >= 0) & (from <= width) & (abs(to - .5 * width) > width);
      const V to_edge = ((to > from ? 1.25 : -.25) * width - from) / (to - from);
      share = out ? min(share, min(to_edge, splat(.25))) : share;
    }
    return share;
  }

  // Brings back to zero each variable that may not be negative, if the source has drawn too much on
  // it. Where that is a fast reaction, its column of the Jacobian takes back the products too.
  INLINE void give_back(V* next, V h, double tolerance) const {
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
      const V slight = E::SINK[n] ? allowed(n, V{}, tolerance) : ROUNDING * (reach[n] + y[n]) + TINY;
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
      widths[k] = E::KIND[k] == JUMP_TO_RAMP ? fma(RAMP, distance, least) + 1e-150 : here[2 * K + k];
    }
  }

 public:
  // `floors` has, per driven variable, 0 for a species and else minus infinity.
  explicit CellOde(const double* floors) : floors(floors) {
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
    V next[N];
    euler(1, duration, next);
    for (int n = 0; n < N; n++) next[n] += y[n];
    return explodes(duration) | (clear_share(next, V{}) < 1);
  }

  // Integrates the `active` lanes into the driven variables of `q`. Gives those that fail, in which
  // `q` is the last trial if that broke a bound, and else NaN.
  NOINLINE Mask run(Mask active, double tolerance, int most_steps, int most_stops, V* q) {
    E::noise(reacting(y, V{}), arguments, noise);
    Mask failed = {};
    for (int n = 0; n < N; n++) {
      noise[n] = finite(ROUNDING * noise[n] / (1 / duration + abs(slope[n][n]))) + TINY;
      failed |= active & ~(abs(rate(n)) < HUGE_VAL);
      q[E::ROWS[n]] = active ? splat(NAN) : q[E::ROWS[n]];
    }
    V h = duration, stops = {};
    for (int step = 0; step < most_steps && any(active &= ~failed); step++) {
      const Mask last = elapsed + h >= duration;
      h = active ? (last ? duration - elapsed : h) : V{};
      const V time = last ? duration : elapsed + h;
      V next[N], growth;
      const Mask accurate = extrapolate(h, active, tolerance, next, growth) <= 1;
      give_back(next, h, tolerance);
      const V share = clear_share(next, time);
      const Mask clear = ~(share < 1), broken = inadmissible(point_at(next, time));
      const Mask stopped = active & accurate & clear & broken;
      const Mask taken = active & accurate & clear & ~broken;
      for (int n = 0; n < N; n++) {
        y[n] = taken ? next[n] : y[n];
        q[E::ROWS[n]] = (taken & last) | stopped ? next[n] : q[E::ROWS[n]];
      }
      elapsed = taken ? time : elapsed;
      h *= stopped ? splat(.25) : clear ? growth : accurate ? share : min(share, growth);
      stops += truth(stopped);
      active &= ~(taken & last);
      failed |= active & ((stops > most_stops) | ~(h > 0));
      if (any(active & taken)) linearise();
    }
    return failed | active;
  }
};

}  // namespace parssp

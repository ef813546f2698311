// The local source of a step whose operator leaves it out.
//
// Where the source is slow, a stage gets it as the Runge-Kutta method prescribes. Where it is fast,
// the stage solves y' = forcing + S(y) from the start of the step, and the forcing is the mean rate
// of all other terms up to that stage. So a balance between the source and those terms stays as it
// is, a uniform state follows its ODE, and in the stiff limit every stage is in equilibrium.
#pragma once
#include "pointwise/implicit/cell_ode.hpp"
#include "pointwise/implicit/fronts.hpp"

namespace parssp {

// Completes one stage.
template <class E>
class SplitSource {
  static constexpr int M = E::M, N = E::DRIVEN;
  // The limits of `CellOde::run`, with the forcing and then without.
  static constexpr int FORCED_STEPS = 2000, FORCED_STOPS = 8, FREE_STEPS = 50000, FREE_STOPS = 200;

  const Block& block;
  const Splitting& split;
  const Context<E> start;
  CellOde<E> ode;
  double weight = 0;

  // Adds the source as the method does. Gives the lanes in which it is too fast for that.
  INLINE Mask add_explicitly(Point<E>& point, long at, Mask fast) const {
    V source[N + 1];
    for (long e = 0; e < split.evaluation_count && any(~fast); e++) {
      const Evaluation& term = split.evaluations[e];
      E::plain(Context<E>(block, term.input, 0).point(at), source);
      fast |= source[N] != 0;
      for (int n = 0; n < N; n++)
        point.q[E::ROWS[n]] = fma(term.weight, source[n], point.q[E::ROWS[n]]);
    }
    if (!any(~fast)) return fast;
    E::plain(point, source);
    return fast | (source[N] != 0) | inadmissible(point);
  }

  // Integrates the `fast` lanes of `point`. `known` is the stage without this row's source, and
  // `transported` that without any. Gives the lanes that fail.
  NOINLINE Mask integrate(Point<E>& point, const Point<E>& known, const Point<E>& transported,
                          long at, Mask fast) {
    Mask left = fast;
    auto attempt = [&](const Point<E>& from, const V* to, double span, Mask lanes, bool forced) {
      if (!any(lanes) || span <= 0) return;
      ode.begin(from, to, split.time - span, span);
      const int steps = forced ? FORCED_STEPS : FREE_STEPS;
      left &= ~lanes | ode.run(lanes, steps, forced ? FORCED_STOPS : FREE_STOPS, point.q);
    };
    const double span = split.time - split.start_time;
    attempt(start.point(at), transported.q, span, left, true);
    // A constant forcing may go on taking what the source has used up. The other terms then act
    // first; or, where they alone break a bound, the source acts on what the method has left.
    if (any(left))
      attempt(transported, transported.q, span, left & ~inadmissible(transported), false);
    attempt(known, known.q, weight, left, false);
    if (weight == 0) {
      for (int m = 0; m < M; m++) point.q[m] = left ? known.q[m] : point.q[m];
      left = Mask{};
    }
    const Mask held = fast & ~left & is_held(start, at, known, point);
    for (int m = 0; m < M; m++) point.q[m] = held ? known.q[m] : point.q[m];
    return left;
  }

 public:
  SplitSource(const Block& block, const Splitting& split)
      : block(block),
        split(split),
        start(block, {split.start, nullptr, split.start_time}, 0),
        ode(split.floors, split.tolerance) {
    for (long e = 0; e < split.evaluation_count; e++) weight += split.evaluations[e].weight;
  }

  // Gives the lanes that fail.
  Mask complete(const Context<E>& c, long at, Mask cells) {
    const Point<E> known = c.point(at);
    cells &= known.q[0] == known.q[0];  // Solid cells hold NaN.
    Point<E> point = known, transported = known;
    for (long t = 0; t < split.base_count; t++)
      for (int n = 0; n < N; n++) {
        const V gain = load(split.base[t].values + c.index(n, at));
        transported.q[E::ROWS[n]] = fma(-split.base[t].weight, gain, transported.q[E::ROWS[n]]);
      }
    const Mask fast = cells & add_explicitly(point, at, ~cells | (load(split.fast + at) != 0));
    const Mask failed = any(fast) ? integrate(point, known, transported, at, fast) : Mask{};
    store(split.fast + at, truth(fast));
    E::drained(Point<E>(point), known.q, point.q);
    for (int m = 0; m < M; m++)
      store(split.stage + c.index(m, at), cells ? point.q[m] : known.q[m]);
    for (int n = 0; n < N; n++)
      store(split.gain + c.index(n, at), point.q[E::ROWS[n]] - transported.q[E::ROWS[n]]);
    return failed;
  }
};

}  // namespace parssp

// The positivity limiter: repairs a stage in the few cells where it broke a bound.
//
// A stage is a convex combination w of earlier states, minus the difference of one total flux,
// plus sources. At each face that flux becomes
//
//     theta * (high-order flux) + (1 - theta) * (first-order Lax-Friedrichs flux of w),
//
// as in Hu, Adams and Shu (2013). A face takes the smaller theta of its two cells, so the repair is
// conservative. `propose` lowers theta in bad cells; after a ghost exchange, `rebuild` recomputes
// the cells beside a limited face. Both are pointwise in the previous round, hence independent of
// the ranks. A theta that has just been lowered is stored with a minus sign, which travels with the
// ghosts and tells `rebuild` which cells change in this round.
#pragma once
#include "pointwise/checks.hpp"
#include "pointwise/pipeline.hpp"

namespace parssp {

// The formulas of the limiter in the cells at `at`, for one copy of the equation.
template <class Rhs, class RhsDot>
struct CellRepair {
  using E = typename Rhs::E;
  static constexpr int D = E::D, M = E::M;
  using Faces = V[D][2][M];  // twice the flux times dt: axis, lower or upper, component

  const Block& block;
  Repair& repair;
  const long copy;
  const Context<E> c;
  double* const theta;

  CellRepair(const Block& block, Repair& repair, long copy)
      : block(block),
        repair(repair),
        copy(copy),
        c(block, {repair.stage, nullptr, repair.time}, copy),
        theta(repair.theta + copy * block.component_stride) {}

  // The convex combination w.
  INLINE Point<E> base(long at) const {
    Point<E> point = c.place(at);
    for (long t = 0; t < repair.base_count; t++) {
      UNROLL for (int m = 0; m < M; m++)
        point.q[m] =
            fma(repair.base[t].weight, load(repair.base[t].values + c.index(m, at)), point.q[m]);
    }
    return point;
  }

  NOINLINE void low_order(long at, Faces h, bool last_resort = false) const {
    double weight = 0;
    for (long e = 0; e < repair.evaluation_count; e++) weight += repair.evaluations[e].weight;
    for_axes<D>([&](auto axis) LAMBDA {
      constexpr int A = axis.value;
      const Point<E> cells[3] = {base(at - c.stride[A]), base(at), base(at + c.stride[A])};
      for (int side = 0; side < 2; side++) {
        V seen[2 * M];
        const long face = at + (side - 1) * c.stride[A];
        Rhs::template first_order<A>(c, face, cells[side], cells[side + 1], last_resort, seen);
        UNROLL for (int m = 0; m < M; m++)
          h[A][side][m] = fabs(weight) * seen[(1 - side) * M + m];
      }
    });
  }

  template <class Op>
  INLINE void add_source(const Input& input, double weight, long at, V* q) const {
    if (weight == 0) return;
    V source[M + 1];
    Op::source(Context<E>(block, input, copy), at, source);
    UNROLL for (int m = 0; m < M; m++)
      q[m] = fma(weight, source[m], q[m]);
  }

  // A face keeps the smaller theta of its two cells.
  INLINE V face_theta(long at, int axis, int side) const {
    return min(abs(load(theta + at)), abs(load(theta + at + (2 * side - 1) * c.stride[axis])));
  }

  // Whether the last `propose` lowered theta in a cell or beside it.
  INLINE Mask is_stale(long at) const {
    Mask bits = (Mask)load(theta + at);
    UNROLL for (int a = 0; a < D; a++)
      bits |= (Mask)load(theta + at - c.stride[a]) | (Mask)load(theta + at + c.stride[a]);
    return bits < 0;
  }

  // The stage that these fluxes give. As a `last_resort` the sources are of first order too.
  NOINLINE Point<E> outcome(long at, const Faces h, bool last_resort = false) const {
    Point<E> point = base(at);
    V scale[D];
    for_axes<D>([&](auto axis) LAMBDA {
      scale[axis.value] = splat(.5) * Metric<E>::per_width(axis, c, at);
    });
    for (int m = 0; m < M; m++)
      point.q[m] += convergence<D>(scale, [&](int a) LAMBDA { return h[a][0][m] - h[a][1][m]; });
    if constexpr (E::HAS_SOURCE)
      for (long e = 0; e < repair.evaluation_count; e++) {
        const Evaluation& term = repair.evaluations[e];
        if (last_resort) {
          for (long t = 0; t < repair.base_count; t++) {
            const Input input = {repair.base[t].values, nullptr, term.input.time};
            add_source<Rhs>(input, term.weight * repair.base[t].weight, at, point.q);
          }
        } else {
          add_source<Rhs>(term.input, term.weight, at, point.q);
          add_source<RhsDot>(term.input, term.weight_dot, at, point.q);
        }
      }
    return point;
  }

  // How far one may go from `low` toward `high`. A broken bound is brought back to as far above
  // zero as it was below, so that the change is no larger than the error that caused it, and
  // smooth flow keeps its order. Concavity makes the chord a safe estimate.
  V safe_fraction(const Point<E>& low, Point<E> high) const {
    V fraction = splat(1), safe[E::BOUNDS + 1], bound[E::BOUNDS + 1], slack[E::BOUNDS + 1];
    E::bounds(low, safe);
    E::slacks(low, slack);
    for (int b = 0; b < E::BOUNDS; b++) {
      E::bounds(high, bound);
      V target = max(min(-bound[b], MOST_ROOM * safe[b]), LEAST_ROOM * safe[b]);
      // A repair must not use up the room that a bound leaves for rounding.
      const V spared = bound[b] < 0 ? max(target, min(safe[b], slack[b])) : V{};
      target = slack[b] > 0 ? spared : target;
      V part = bound[b] < target ? (safe[b] - target) / (safe[b] - bound[b]) : splat(1);
      for (int m = 0; m < M; m++) high.q[m] = fma(part, high.q[m] - low.q[m], low.q[m]);
      fraction *= part;
    }
    return (fraction < 1) & (fraction > 0) ? fraction : V{};
  }

  // Where a cell is inadmissible even at first order, it takes the flux and the sources of last
  // resort. They differ only in what the cell itself sees, so its neighbours need not know.
  void rescue(long at, Mask lanes, Point<E>& point) const {
    lanes &= inadmissible(point) & (load(theta + at) == 0);
    if (!any(lanes)) return;
    Faces h;
    low_order(at, h, true);
    const Point<E> rescued = outcome(at, h, true);
    for (int m = 0; m < M; m++) point.q[m] = lanes ? rescued.q[m] : point.q[m];
  }

  // Of the `lanes`, gives those that are bad, and lowers their `share` of the high-order flux.
  INLINE Mask lower_theta(long at, Mask lanes, V& share) const {
    const Point<E> high = c.point(at);
    const Mask broken = inadmissible(high) & lanes;
    Mask fast = is_too_fast(c, high) & lanes & (share > 0);
    if (!any(broken | fast)) return Mask{};
    Faces h;
    low_order(at, h);
    const Point<E> low = outcome(at, h);
    fast &= is_too_fast(c, high, [&](auto axis) LAMBDA {
      return max(Metric<E>::step_speed(axis, c, low), splat(c.speed_limit[axis.value]));
    });
    share = repair.first_order ? V{} : fast ? V{} : share * safe_fraction(low, high);
    return broken | fast;
  }

  // Recomputes the stage in the `lanes`, from the fluxes of first order, moved toward those of
  // `high` order as far as theta allows.
  NOINLINE void recompute(long at, Mask lanes, const Faces high) const {
    Faces h;
    low_order(at, h);
    for (int a = 0; a < D; a++)
      for (int side = 0; side < 2; side++) {
        const V share = face_theta(at, a, side);
        for (int m = 0; m < M; m++) {
          V& flux = h[a][side][m];
          flux = share > 0 ? fma(share, high[a][side][m], (1 - share) * flux) : flux;
        }
      }
    Point<E> point = outcome(at, h);
    if constexpr (E::HAS_SOURCE || E::MAGNETIC || E::SYMMETRIC) rescue(at, lanes, point);
    V repaired[M];
    E::forgiven(point, repaired);
    for (int m = 0; m < M; m++) {
      double* to = repair.stage + c.index(m, at);
      store(to, lanes ? repaired[m] : load(to));
    }
  }
};

}  // namespace parssp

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
// ghosts and tells `rebuild` which cells change in this round. Flags for each row keep both passes
// away from the rest of the block.
#pragma once
#include "cpu/sweep.hpp"

namespace parssp {

// The two passes of the limiter over one copy of the equation.
template <class Rhs, class RhsDot>
class Limiter {
  using E = typename Rhs::E;
  static constexpr int D = E::D, M = E::M;
  using Faces = V[D][2][M];  // twice the flux times dt: axis, lower or upper, component

  const Block& block;
  Repair& repair;
  long copy;
  const Context<E> c;
  double *const scratch, *const theta;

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
    Context<E> c = this->c;
    c.last_resort = last_resort;
    double weight = 0;
    for (long e = 0; e < repair.evaluation_count; e++) weight += repair.evaluations[e].weight;
    for_axes<D>([&](auto axis) LAMBDA {
      constexpr int A = axis.value;
      const Point<E> cells[3] = {base(at - c.stride[A]), base(at), base(at + c.stride[A])};
      for (int side = 0; side < 2; side++) {
        V seen[2][M];
        const long face = at + (side - 1) * c.stride[A];
        if constexpr (E::CURVED && E::HAS_FLUX)  // It seals its own walls.
          Rhs::template first_order<A>(c, face, cells[side], cells[side + 1], seen[0], seen[1]);
        else
          Rhs::template first_order<A>(c, cells[side], cells[side + 1], seen[0], seen[1]);
        const Mask wall = is_sealed<A>(c, face);
        UNROLL for (int m = 0; m < M; m++) {
          h[A][side][m] = fabs(weight) * seen[1 - side][m];
          if constexpr (E::SEALED && !E::CURVED)
            if (!E::IS_ODD[A][m]) h[A][side][m] = wall ? V{} : h[A][side][m];
        }
      }
    });
  }

  // Part by part, so that the sweep's code for the faces serves here too.
  template <class Op>
  INLINE void add_high_order(const Input& input, double weight, long at, Faces h) const {
    add_faces<typename Parts<Op>::Main>(input, weight, at, h);
    if constexpr (Parts<Op>::Planes::REACH > 0)
      add_faces<typename Parts<Op>::Rest>(input, weight, at, h);
  }

  template <class Op>
  void add_faces(const Input& input, double weight, long at, Faces h) const {
    if (weight == 0) return;
    const Context<E> from(block, input, copy);
    double *faces = scratch, *fields = scratch + Op::LINES * LINE;
    for_axes<D>([&](auto axis) LAMBDA {
      constexpr int A = axis.value, G = Op::GHOST;
      if constexpr (A == 0) {
        faces_along_x<Op>(from, at, W, fields, faces);
      } else {
        const double* rows[2 * G + 1];
        for (int s = 0; s <= 2 * G; s++) {
          rows[s] = fields + s * Op::FIELDS * W;
          derive_row<Op, A>(from, at + (s - G) * c.stride[A], W, fields + s * Op::FIELDS * W);
        }
        face_row<Op, A>(from, rows, at - c.stride[A], W, faces);
        face_row<Op, A>(from, rows + 1, at, W, faces + W);
      }
      for (int side = 0; side < 2; side++)
        for (int m = 0; m < M; m++)
          h[A][side][m] = fma(
              weight, load(faces + (side ? m : Op::LINES - M + m) * LINE + side * (A == 0 ? 1 : W)),
              h[A][side][m]);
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

  // Whether a row may have a limited face. Ghosts have no flags, so a row beside them always may.
  bool may_be_limited(long j, long k) const {
    if (D > 1 && (j == 0 || j == c.cells[1] - 1)) return true;
    if (D > 2 && (k == 0 || k == c.cells[2] - 1)) return true;
    const char* lowered = repair.lowered + c.row_number(j, k);
    const double* row = theta + c.row(j, k);
    return lowered[0] || (D > 1 && (lowered[-1] || lowered[1])) ||
           (D > 2 && (lowered[-c.cells[1]] || lowered[c.cells[1]])) || row[-1] != 1 ||
           row[c.cells[0]] != 1;
  }

  // The fluxes of first order, moved toward those of high order as far as theta allows.
  NOINLINE void blended(long at, Faces h) const {
    Faces high = {};
    low_order(at, h);
    for (long e = 0; e < repair.evaluation_count; e++) {
      const Evaluation& term = repair.evaluations[e];
      add_high_order<Rhs>(term.input, term.weight, at, high);
      add_high_order<RhsDot>(term.input, term.weight_dot, at, high);
    }
    for (int a = 0; a < D; a++)
      for (int side = 0; side < 2; side++) {
        const V share = face_theta(at, a, side);
        for (int m = 0; m < M; m++) {
          V& flux = h[a][side][m];
          flux = share > 0 ? fma(share, high[a][side][m], (1 - share) * flux) : flux;
        }
      }
  }

  // The stage that these fluxes give. As a `last_resort` the sources are of first order too.
  NOINLINE Point<E> outcome(long at, const Faces h, bool last_resort = false) const {
    Point<E> point = base(at);
    V scale[D];
    for_axes<D>(
        [&](auto axis) LAMBDA { scale[axis.value] = splat(.5) * per_width<axis.value>(c, at); });
    for (int m = 0; m < M; m++) {
      V change = {};
      for (int a = 0; a < D; a++) change += scale[a] * (h[a][0][m] - h[a][1][m]);
      point.q[m] += change;
    }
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
      V target = max(min(-bound[b], .25 * safe[b]), 1e-10 * safe[b]);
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

  static long count(Mask mask) {
    long total = 0;
    for (int lane = 0; lane < W; lane++) total += mask[lane] != 0;
    return total;
  }

 public:
  Limiter(const Block& block, Repair& repair, long copy, double* scratch)
      : block(block),
        repair(repair),
        copy(copy),
        c(block, {repair.stage, nullptr, repair.time}, copy),
        scratch(scratch),
        theta(repair.theta + copy * block.component_stride) {}

  void propose(long j, long k, char& touched) {
    if (!touched) return;
    touched = 0;
    for (long i = 0, at = c.row(j, k); i < c.cells[0]; i += W, at += W) {
      const Point<E> high = c.point(at);
      const Mask inside = first_lanes(c.cells[0] - i), broken = inadmissible(high) & inside;
      const V before = abs(load(theta + at));
      store(theta + at, before);
      Mask fast = is_too_fast(c, high) & inside & (before > 0);
      if (!any(broken | fast)) continue;
      Faces h;
      low_order(at, h);
      const Point<E> low = outcome(at, h);
      fast &= is_too_fast(c, high, [&](auto axis) LAMBDA {
        return max(step_speed(axis, c, low), splat(c.speed_limit[axis.value]));
      });
      const Mask bad = broken | fast;
      if (!any(bad)) continue;
      const V lowered = repair.first_order ? V{} : fast ? V{} : before * safe_fraction(low, high);
      store(theta + at, bad ? -lowered : before);
      repair.lowered[c.row_number(j, k)] = 1;
      repair.bad += count(bad);
      repair.unfixable += count(bad & (before == 0));
    }
  }

  void rebuild(long j, long k, char& touched) {
    if (!may_be_limited(j, k)) return;
    for (long i = 0, at = c.row(j, k); i < c.cells[0]; i += W, at += W) {
      V kept[D][2], least = splat(1);
      UNROLL for (int a = 0; a < D; a++) {
        UNROLL for (int side = 0; side < 2; side++) {
          kept[a][side] = face_theta(at, a, side);
          least = min(least, kept[a][side]);
        }
      }
      const Mask limited = (least < 1) & first_lanes(c.cells[0] - i);
      if (!any(limited)) continue;
      const Mask lowest[3] = {first_lanes(1 - i), first_lanes(j ? 0 : W), first_lanes(k ? 0 : W)};
      for (int a = 0; a < D; a++) {
        repair.faces += count(limited & (kept[a][1] < 1));
        if (repair.at_edge[a]) repair.faces += count(limited & lowest[a] & (kept[a][0] < 1));
      }
      if (!any(limited & is_stale(at))) continue;
      touched = c.suspect[c.row_number(j, k)] = 1;
      Faces h;
      blended(at, h);
      Point<E> point = outcome(at, h);
      if constexpr (E::HAS_SOURCE || E::MAGNETIC) rescue(at, limited, point);
      V repaired[M];
      E::forgiven(point, repaired);
      for (int m = 0; m < M; m++) {
        double* to = repair.stage + c.index(m, at);
        store(to, limited ? repaired[m] : load(to));
      }
    }
  }

  template <void (Limiter::*visit)(long, long, char&)>
  static void run(const Block& block, Repair& repair, double* scratch) {
    FlushToZero flush;
    char* touched = repair.touched;
    for (long copy = 0; copy < block.velocity_count; copy++) {
      Limiter limiter(block, repair, copy, scratch);
      for (long k = 0; k < block.cells[2]; k++)
        for (long j = 0; j < block.cells[1]; j++) (limiter.*visit)(j, k, *touched++);
    }
  }
};

}  // namespace parssp

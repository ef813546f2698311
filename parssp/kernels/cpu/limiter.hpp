// The two passes of the positivity limiter over a block; pointwise/limiter.hpp has the method.
// Flags for each row keep both passes away from the rest of the block.
#pragma once
#include "cpu/sweep.hpp"
#include "pointwise/limiter.hpp"

namespace parssp {

template <class Rhs, class RhsDot>
class Limiter : CellRepair<Rhs, RhsDot> {
  using Base = CellRepair<Rhs, RhsDot>;
  using Base::block, Base::repair, Base::copy, Base::c, Base::theta, Base::D, Base::M;
  using E = typename Base::E;
  using Faces = typename Base::Faces;

  double* const scratch;

  // Part by part, so that the sweep's code for the faces serves here too.
  template <class Op>
  INLINE void add_high_order(const Input& input, double weight, long at, Faces h) const {
    add_faces<RingPart<Op>>(input, weight, at, h);
    if constexpr (BY_PLANES<E>) add_faces<typename Op::ViscousPart>(input, weight, at, h);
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
          derive_row<Op, A>(from, at + (s - G) * from.stride[A], W, fields + s * Op::FIELDS * W);
        }
        face_row<Op, A>(from, rows, at - from.stride[A], W, faces);
        face_row<Op, A>(from, rows + 1, at, W, faces + W);
      }
      for (int side = 0; side < 2; side++)
        for (int m = 0; m < M; m++)
          h[A][side][m] = fma(
              weight, load(faces + (side ? m : Op::LINES - M + m) * LINE + side * (A == 0 ? 1 : W)),
              h[A][side][m]);
    });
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

  static long count(Mask mask) {
    long total = 0;
    for (int lane = 0; lane < W; lane++) total += mask[lane] != 0;
    return total;
  }

 public:
  Limiter(const Block& block, Repair& repair, long copy, double* scratch)
      : Base(block, repair, copy), scratch(scratch) {}

  void propose(long j, long k, char& touched) {
    if (!touched) return;
    touched = 0;
    for (long i = 0, at = c.row(j, k); i < c.cells[0]; i += W, at += W) {
      const V before = abs(load(theta + at));
      V lowered = before;
      const Mask bad = this->lower_theta(at, first_lanes(c.cells[0] - i), lowered);
      store(theta + at, bad ? -lowered : before);
      if (!any(bad)) continue;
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
          kept[a][side] = this->face_theta(at, a, side);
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
      if (!any(limited & this->is_stale(at))) continue;
      touched = c.suspect[c.row_number(j, k)] = 1;
      Faces high = {};
      for (long e = 0; e < repair.evaluation_count; e++) {
        const Evaluation& term = repair.evaluations[e];
        add_high_order<Rhs>(term.input, term.weight, at, high);
        add_high_order<RhsDot>(term.input, term.weight_dot, at, high);
      }
      this->recompute(at, limited, high);
    }
  }
};

// Calls pass(limiter, j, k, touched) for every row of every copy, if the equation has a limiter.
template <class Rhs, class RhsDot, class Pass>
void limit_rows(const Block& block, Repair& repair, double* scratch, Pass pass) {
  if constexpr (Rhs::E::LIMITED) {
    FlushToZero flush;
    char* touched = repair.touched;
    for (long copy = 0; copy < block.velocity_count; copy++) {
      Limiter<Rhs, RhsDot> limiter(block, repair, copy, scratch);
      for (long k = 0; k < block.cells[2]; k++)
        for (long j = 0; j < block.cells[1]; j++) pass(limiter, j, k, *touched++);
    }
  }
}

}  // namespace parssp

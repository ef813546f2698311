// A face between two cells: its normal, and whether it is a wall or a jump between materials.
#pragma once
#include "pointwise/metric.hpp"

namespace parssp {

// The wall that a ghost lies behind, whether of a side or of a body. A wall whose ghosts are an
// exact mirror image is tight by itself, and counts as NONE. boundaries/condition.py has the same
// list.
enum class WallKind { NONE, SLIP, ISOTHERMAL, ADIABATIC };

// The value of `body` in a cell whose upper face reads the images behind a slanted slip surface.
// Only the copies of stencils in stages/bodies.hpp hold it.
constexpr double BESIDE_SLANT = -2;

// S at a face, from `of_cell(a, s)`: its component a in the cell s. As the central flux of those,
// its differences round a cell sum to zero.
template <class E, class OfCell>
INLINE void face_vector(OfCell of_cell, V* out) {
  UNROLL for (int a = 0; a < E::D; a++)
    out[a] = .5 * central<E::REACH>([&](int s) LAMBDA { return of_cell(a, s); });
}

// The face across A above the cell at `at`. The cell s lies s places past that one.
template <int A, class E>
struct Face {
  static constexpr int D = E::D, M = E::M;
  const Context<E>& c;
  const long at;

  INLINE Point<E> place(int s) const { return c.place(at + s * c.stride[A]); }
  INLINE Point<E> point(int s) const { return c.point(at + s * c.stride[A]); }

  // Component a of S in the cell s.
  INLINE V cell_vector(int a, int s) const {
    V vector[D];
    Metric<E>::cell_vector(Axis<A>{}, c, at + s * c.stride[A], vector);
    return vector[a];
  }

  // S at the face.
  INLINE void vector(V* out) const {
    face_vector<E>([&](int a, int s) LAMBDA { return cell_vector(a, s); }, out);
  }

  INLINE V balanced_field(int s) const { return E::balanced_field(place(s)); }

  // Twice the balanced field at the face.
  INLINE V balanced_sum() const {
    return central<E::REACH>([&](int s) LAMBDA { return balanced_field(s); });
  }

  INLINE Mask is_wall() const {
    if constexpr (E::WALLS) return E::wall_kind(place(0)) != E::wall_kind(place(1));
    return Mask{};
  }

  INLINE Mask is_wall(WallKind kind) const {
    if constexpr (E::WALLS) return E::wall_kind(place(0)) + E::wall_kind(place(1)) == double(kind);
    return Mask{};
  }

  // Whether it must damp shear, because it lies beside a slanted slip surface.
  INLINE Mask is_beside_slant() const {
    if constexpr (E::BODIES) return E::body(place(0)) == BESIDE_SLANT;
    return Mask{};
  }

  // Whether a coefficient of the flux jumps at the face s places on.
  INLINE Mask is_material_jump(int s = 0) const { return E::mark(Axis<A>{}, place(s)) != 0; }

  // The wall rule: in these lanes, cuts the M fluxes `h` down to what a wall passes.
  INLINE void apply_wall_rule(Mask lanes, V* h) const {
    if constexpr (!Metric<E>::ROTATES) {
      blend_wall(lanes, h, h);
    } else if (SELDOM(any(lanes))) {
      // Through a copy, so that the fluxes of other faces can stay in registers.
      V copy[M + D];
      UNROLL for (int m = 0; m < M; m++)
        copy[m] = h[m];
      blend_curved_wall(c, at, lanes, copy);
      UNROLL for (int m = 0; m < M; m++)
        h[m] = copy[m];
    }
  }

  // M values, followed by the unit normal: the argument of the functions of a wall.
  INLINE void append_normal(V* values) const {
    V* normal = values + M;
    vector(normal);
    const V per_area = 1 / sqrt(dot<D>(normal, normal));
    UNROLL for (int a = 0; a < D; a++)
      normal[a] = Metric<E>::ROTATES ? per_area * normal[a] : splat(a == A);
  }

 private:
  INLINE void blend_wall(Mask lanes, const V* arguments, V* h) const {
    V passed[M];
    E::through_wall(Axis<A>{}, place(0), arguments, passed);
    UNROLL for (int m = 0; m < M; m++)
      h[m] = lanes ? passed[m] : h[m];
  }

  static NOINLINE void blend_curved_wall(const Context<E>& c, long at, Mask lanes, V* h) {
    const Face face = {c, at};
    face.append_normal(h);
    face.blend_wall(lanes, h, h);
  }
};

template <int A, class E>
INLINE Face<A, E> face_above(const Context<E>& c, long at) {
  return {c, at};
}

}  // namespace parssp

// F and Fdot in flux form, as the pointwise pieces that a sweep needs.
//
// An operator has FIELDS values that `derive` computes once per cell and axis, and a `face` that
// turns those of 2 GHOST cells into TWICE the flux through the face between the middle two.
// `get(field, s)` reads the cell s places past the lower one, whose offset is `at`.
// A numerical flux has the same three members. A face gives LINES values: M, or 2 M where the cell
// above it sees another flux than the cell below.
//
// An operator reads nothing that varies in space but the state, F and the given fields, and those
// no further than WIDEST cells away. Bodies also read a table, at an index that is a given field.
//
// The headers in terms/ and treatments/ each wrap an operator, and add to its faces or replace
// some.
#pragma once
#include "pointwise/central.hpp"
#include "pointwise/metric.hpp"

namespace parssp {

// A `get` that knows how many faces remain in its row.
template <class Get>
struct InRow : Get {
  long remaining;
};

// The lanes whose flux is used. Those past the end of a row hold stale values, and may get any.
template <class Get>
INLINE Mask wanted_lanes(const Get&) {
  return ~Mask{};
}

template <class Get>
INLINE Mask wanted_lanes(const InRow<Get>& get) {
  return first_lanes(get.remaining);
}

// A `get` for some lanes only.
template <class Get>
struct InLanes : Get {
  Mask lanes;
};

template <class Get>
INLINE Mask wanted_lanes(const InLanes<Get>& get) {
  return get.lanes;
}

// Whether the face above `at` is a wall whose ghosts are not exact mirror images.
template <int A, class E>
INLINE Mask is_sealed(const Context<E>& c, long at) {
  if constexpr (E::SEALED) return E::solid(c.place(at)) != E::solid(c.place(at + c.stride[A]));
  return Mask{};
}

// What all operators share: sources and the balanced field. With DOT they are differentiated in
// time, along the context's `rhs`. WIDEST, the GHOST of F, sets the order of the stencils.
template <class Equation, int GHOST, bool IS_DOT>
struct Operator {
  using E = Equation;
  static constexpr int M = E::M, LINES = M, WIDEST = GHOST;
  static constexpr bool DOT = IS_DOT;

  template <int A>
  static INLINE V balanced_field(const Context<E>& c, long at, int s) {
    return E::balanced_field(c.place(at + s * c.stride[A]));
  }

  // Twice the balanced field at the face above `at`.
  template <int A>
  static INLINE V balanced_face(const Context<E>& c, long at) {
    return central<GHOST>([&](int s) LAMBDA { return balanced_field<A>(c, at, s); });
  }

  template <int A>
  static INLINE V slope(const Context<E>& c, long at) {
    return .5 * per_width<A>(c, at) *
           (balanced_face<A>(c, at) - balanced_face<A>(c, at - c.stride[A]));
  }

  static INLINE Point<E> point_with_slopes(const Context<E>& c, long at) {
    Point<E> point = c.point(at);
    if constexpr (E::BALANCED)
      for_axes<E::D>(
          [&](auto axis) LAMBDA { point.slope[axis.value] = slope<axis.value>(c, at); });
    return point;
  }

  // Without DOT, out[M] says whether the source is too fast for the step.
  static INLINE void source(const Context<E>& c, long at, V* out) {
    if constexpr (DOT) {
      V rhs[M];
      c.gather(c.rhs, at, rhs);
      E::source_dot(point_with_slopes(c, at), rhs, out);
    } else {
      E::source(point_with_slopes(c, at), out);
    }
  }

  // Twice the limiter's flux, as the cells below and above a face see it: that of Lax and
  // Friedrichs.
  template <int A>
  static INLINE void first_order(const Context<E>& c, const Point<E>& lower, const Point<E>& upper,
                                 V* below, V* above) {
    V flux[2][M] = {}, alpha = {};
    if constexpr (E::HAS_FLUX) {
      E::flux(Axis<A>{}, lower, flux[0]);
      E::flux(Axis<A>{}, upper, flux[1]);
      // A little more than the speed, so that rounding cannot draw on an empty cell.
      const V least = splat(c.least_speed[A]);
      alpha = (1 + 1e-12) *
              max(max(least, E::speed(Axis<A>{}, lower)), max(least, E::speed(Axis<A>{}, upper)));
    }
    UNROLL for (int m = 0; m < M; m++)
      below[m] = above[m] =
          fma(alpha, lower.q[m], flux[0][m]) + fma(-alpha, upper.q[m], flux[1][m]);
  }
};

// F, or with DOT an upwind Fdot, from a numerical flux.
template <class E, class Flux, bool DOT>
struct FluxForm : Operator<E, Flux::GHOST, DOT> {
  static constexpr int GHOST = Flux::GHOST, FIELDS = E::HAS_FLUX ? Flux::FIELDS : 0;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    if constexpr (E::HAS_FLUX) Flux::template derive<A>(c, at, fields);
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    if constexpr (E::HAS_FLUX) {
      Flux::template face<A>(c, at, get, h);
    } else {
      UNROLL for (int m = 0; m < E::M; m++)
        h[m] = V{};
    }
  }
};

}  // namespace parssp

// How pointwise code sees a block: the values at a point, and the cells around it.
//
// The headers in pointwise/ have no loops over cells, and include nothing from cpu/. They work on
// V, the values of W cells along x, and on Mask. Generated source defines those first, by including
// cpu/simd.hpp.
#pragma once
#include "abi.hpp"

namespace parssp {

// An axis as a type, which selects among an equation's overloads.
template <int A>
struct Axis {
  static constexpr int value = A;
};

// Calls body(Axis<A>{}) for each of D axes.
template <int D, class Body>
INLINE void for_axes(Body body) {
  body(Axis<0>{});
  if constexpr (D > 1) body(Axis<1>{});
  if constexpr (D > 2) body(Axis<2>{});
}

// The arguments of an equation's pointwise functions. The scalars are those of `Block`.
template <class E>
struct Point {
  V q[E::M], auxiliary[E::AUXILIARY + 1];
  V w[E::M];  // the primitive variables, which the functions of a Riemann solver read in place of q
  V slope[3];  // of the balanced field
  const double *parameters, *least_speed;
  double time, fastest, narrowest, step, rate_limit;
  bool without_local_source;
};

// One copy of the equation, at one input. `at` is a cell's offset within a component.
template <class E>
struct Context : Block, Input {
  long offset;

  Context(const Block& block, const Input& input, long copy)
      : Block(block), Input(input), offset(copy * E::M * block.component_stride) {
    parameters += copy * parameter_count;
  }

  INLINE long row(long j, long k) const { return j * stride[1] + k * stride[2]; }
  INLINE long row_number(long j, long k) const { return j + k * cells[1]; }
  INLINE long index(int m, long at) const { return offset + m * component_stride + at; }

  INLINE void gather(const double* values, long at, V* q) const {
    UNROLL for (int m = 0; m < E::M; m++)
      q[m] = load(values + index(m, at));
  }

  // All of a point but its state. Loads that the caller does not use are compiled away.
  INLINE Point<E> place(long at) const {
    Point<E> point = {};
    UNROLL for (int g = 0; g < E::AUXILIARY; g++)
      point.auxiliary[g] = load(auxiliary + g * component_stride + at);
    point.parameters = parameters;
    point.least_speed = least_speed;
    point.time = time;
    point.fastest = fastest;
    point.narrowest = narrowest;
    point.step = step;
    point.rate_limit = rate_limit;
    point.without_local_source = without_local_source;
    return point;
  }

  INLINE Point<E> point(long at) const {
    Point<E> point = place(at);
    gather(state, at, point.q);
    return point;
  }

  // u_t in a cell, which is F(state).
  INLINE void rate(long at, V* out) const { gather(rhs, at, out); }

  // A point as this context shows it. That of a face's frame rotates its vectors.
  INLINE Point<E> shown(const Point<E>& point) const { return point; }
};

// The flux along an axis in a cell, or with DOT its time derivative.
template <bool DOT, int A, class E>
INLINE void cell_flux(Axis<A> axis, const Context<E>& c, long at, V* out) {
  if constexpr (DOT) {
    V rate[E::M];
    c.rate(at, rate);
    E::flux_dot(axis, c.point(at), rate, out);
  } else {
    E::flux(axis, c.point(at), out);
  }
}

// The lanes that lie inside a body, whose state is NaN.
template <class E>
INLINE Mask is_solid(const Point<E>& point) {
  if constexpr (E::BODIES) return E::body(point) > 0;
  return Mask{};
}

// The mean of two points.
template <class E>
INLINE Point<E> midpoint(Point<E> a, const Point<E>& b) {
  UNROLL for (int m = 0; m < E::M; m++)
    a.q[m] = .5 * (a.q[m] + b.q[m]);
  UNROLL for (int g = 0; g < E::AUXILIARY; g++)
    a.auxiliary[g] = .5 * (a.auxiliary[g] + b.auxiliary[g]);
  return a;
}

template <int D>
INLINE V dot(const V* a, const V* b) {
  V sum = a[0] * b[0];
  UNROLL for (int n = 1; n < D; n++)
    sum = fma(a[n], b[n], sum);
  return sum;
}

}  // namespace parssp

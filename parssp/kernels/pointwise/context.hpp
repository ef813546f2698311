// How kernels see a block: the values at a point, and loops over axes and rows.
#pragma once
#include "abi.hpp"
#include "cpu/simd.hpp"

namespace parssp {

// The arguments of an equation's pointwise functions, for W cells along x.
template <class E>
struct Point {
  V q[E::M], given[E::GIVEN + 1];
  V w[E::M];  // the primitive variables, which the functions of a Riemann solver read in place of q
  V slope[3];  // of the balanced field
  const double* parameters;
  double time, fastest, narrowest, step, rate_limit;
  bool without_local_source;
};

// One copy of the equation, at one input. `at` is a cell's offset within a component.
template <class E>
struct Context : Block, Input {
  long offset;
  bool last_resort = false;  // whether the limiter's flux may give up conserving some variable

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
    UNROLL for (int g = 0; g < E::GIVEN; g++)
      point.given[g] = load(given + g * component_stride + at);
    point.parameters = parameters;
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
};

// The lanes that lie inside a body, whose state is NaN.
template <class E>
INLINE Mask is_solid(const Point<E>& point) {
  if constexpr (E::BODIES) return E::body(point) > 0;
  return Mask{};
}

// The mark of a cell whose upper face reads the images behind a slanted slip surface. Only the
// copies of stencils in treatments/bodies.hpp hold it.
constexpr double BESIDE_SLANT = -2;

// The lanes in which the face above `at` must damp shear, because it lies beside such a surface.
template <class E>
INLINE Mask beside_slant(const Context<E>& c, long at) {
  if constexpr (E::BODIES) return E::body(c.place(at)) == BESIDE_SLANT;
  return Mask{};
}

// The mean of two points.
template <class E>
INLINE Point<E> midpoint(Point<E> a, const Point<E>& b) {
  UNROLL for (int m = 0; m < E::M; m++)
    a.q[m] = .5 * (a.q[m] + b.q[m]);
  UNROLL for (int g = 0; g < E::GIVEN; g++)
    a.given[g] = .5 * (a.given[g] + b.given[g]);
  return a;
}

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

// Calls body(context, offset of the row) for every row of every copy.
template <class E, class Body>
INLINE void for_rows(const Block& block, const Input& input, Body body) {
  for (long copy = 0; copy < block.velocity_count; copy++) {
    const Context<E> context(block, input, copy);
    for (long k = 0; k < block.cells[2]; k++)
      for (long j = 0; j < block.cells[1]; j++) body(context, context.row(j, k));
  }
}

}  // namespace parssp

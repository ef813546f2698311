// A viscous flux f_v(coefficients, gradients), to fourth order.
//
// The two-point flux of a face differs from the true one by a series in h^2, and so does the same
// flux on a grid twice as coarse, whose faces are the cells. Richardson's rule cancels the h^2
// term:
//
//     H = 4/3 f_v(face; g1 - g0) - 1/6 [f_v(cell 0; (g1 - g-1)/2) + f_v(cell 1; (g2 - g0)/2)]
//
// Coefficients at the face are interpolated, and kept above half of the cells' mean, which makes
// the operator dissipative for any positive coefficients. Derivatives along the face are taken in
// the cells, from corner ghosts, and interpolated. With one ghost, H is the first term alone.
// Fdot is the exact derivative of all this along u_t.
#pragma once
#include "pointwise/pipeline.hpp"

namespace parssp {

// h - 2 H, from f_v at the face and its sum over the two cells. A wall's flux is that of the wall
// alone, so that an adiabatic one at rest does no work.
INLINE V add_extrapolated(V near, V sides, Mask wall, V h) {
  return wall ? fma(-2, near, h) : fma(-8. / 3, near, fma(1. / 3, sides, h));
}

// In the sign bit: whether the field k at a face falls short of half the mean of its two cells.
template <class Value>
INLINE Mask falls_short(Value value, int k) {
  const V near = value(k, 0) + value(k, 1), far = value(k, -1) + value(k, 2);
  return (Mask)fma(-.2, far, near) ^ (Mask)near;
}

// The bound of `interpolated_coefficient`, on the value `face` of the field f, which is the field k
// or its time derivative.
template <class Value>
INLINE V bounded(V face, Value value, int f, int k) {
  const V a = value(k, 0), b = value(k, 1);
  const Mask low = (falls_short(value, k) < 0) & ((min(a, b) > 0) | (max(a, b) < 0));
  return low ? .25 * (value(f, 0) + value(f, 1)) : face;
}

// The steps of the formula. Callers say where the data are, by functions that read a field in the
// cell s places along an axis.
template <class E, bool DOT, int REACH>
struct ViscousStencil {
  // f_v is a function of VALUES and of PARTS: sums of their derivatives with constant weights, such
  // as a stress over a varying viscosity. The first CROSS_PARTS hold derivatives along the face,
  // which are a cell's crosses. For Fdot, each list is followed by its time derivatives.
  static constexpr int M = E::M, D = E::D, COPIES = 1 + DOT;
  static constexpr int VALUES = E::VISCOUS_VALUES, PARTS = E::VISCOUS_PARTS;
  static constexpr int N = COPIES * VALUES, CROSSES = COPIES * E::CROSS_PARTS;

  static INLINE void values(const Context<E>& c, long at, V* out) {
    const Point<E> point = c.point(at);
    E::viscous_values(point, out);
    if constexpr (DOT) {
      V rhs[M];
      c.gather(c.rhs, at, rhs);
      E::viscous_values_dot(point, rhs, out + VALUES);
    }
  }

  // A cell's cross n for the faces along A, from `value(axis, field, s)`.
  template <int A, class Value>
  static INLINE V one_cross(const Context<E>& c, long at, Value value, int n) {
    V weights[PARTS][D][VALUES];
    E::viscous_weights(Axis<A>{}, c.place(at), &weights[0][0][0]);
    const int copy = n >= E::CROSS_PARTS, part = n - copy * E::CROSS_PARTS, first = copy * VALUES;
    Sum sum;
    for_axes<D>([&](auto axis) LAMBDA {
      constexpr int B = axis.value;
      UNROLL for (int k = 0; k < VALUES; k++) {
        if (B == A || !E::IN_PART[A][part][B][k]) continue;
        const V weight = weights[part][B][k] * ((REACH > 1 ? 2. / 3 : .5) * per_width<B>(c, at));
        V rise = value(axis, first + k, 1) - value(axis, first + k, -1);
        if constexpr (REACH > 1)
          rise = fma(-1. / 8, value(axis, first + k, 2) - value(axis, first + k, -2), rise);
        // x and y are added without fusing, which keeps a diagonal symmetry exact.
        sum.add(weight, rise, B == 2);
      }
    });
    return sum.value;
  }

  // All of them.
  template <int A, class Value>
  static INLINE void cross(const Context<E>& c, long at, Value value, V* out) {
    UNROLL for (int n = 0; n < CROSSES; n++)
      out[n] = one_cross<A>(c, at, value, n);
  }

  // f_v in the cell at `at`, from `value(field, s)` and `cross(field)`.
  template <int A, class Value, class Cross>
  static INLINE void in_cell(const Context<E>& c, long at, Value value, Cross cross, V* out) {
    V arguments[COPIES][VALUES + PARTS];
    UNROLL for (int f = 0; f < N; f++)
      arguments[f / VALUES][f % VALUES] = value(f, 0);
    auto rise = [&](int f) LAMBDA { return value(f, 1) - value(f, -1); };
    flux<A>(c, at, .5 * per_mean_gap<A>(c, at), rise, cross, arguments, out);
  }

  // f_v at the face above `at`, from `value(field, s)` and the interpolated `cross(field)`.
  template <int A, class Value, class Cross>
  static INLINE void at_face(const Context<E>& c, long at, Value value, Cross cross, V* out) {
    Mask low = {};
    UNROLL for (int k = 0; k < VALUES; k++)
      if (REACH > 1 && E::IS_COEFFICIENT[k]) low |= falls_short(value, k);
    if (SELDOM(any_sign(low))) {
      int zero =
          0;  // Hidden, so that this path reads the cells again and the other need not keep them.
      asm volatile("" : "+r"(zero));
      auto again = [&](int f, int s) LAMBDA { return value(f + zero, s); };
      between_cells<A, true>(c, at, again, cross, out);
    } else {
      between_cells<A, false>(c, at, value, cross, out);
    }
  }

  // h - 2 H.
  static INLINE V add(V near, V sides, Mask wall, V h) {
    return REACH == 1 ? fma(-2, near, h) : add_extrapolated(near, sides, wall, h);
  }

 private:
  // A sum of products, whose first term costs no addition.
  struct Sum {
    V value = {};
    bool empty = true;

    INLINE void add(V a, V b, bool fused = true) {
      value = empty ? a * b : fused ? fma(a, b, value) : a * b + value;
      empty = false;
    }
  };

  static INLINE bool any_sign(Mask bits) { return any(W == 4 ? bits : bits < 0); }

  // `at_face`, with or without the bound on coefficients.
  template <int A, bool BOUNDED, class Value, class Cross>
  static INLINE void between_cells(const Context<E>& c, long at, Value value, Cross cross, V* out) {
    V arguments[COPIES][VALUES + PARTS];
    UNROLL for (int f = 0; f < N; f++) {
      const int k = f % VALUES;
      V face = interpolated<REACH>([&](int s) LAMBDA { return value(f, s); });
      if constexpr (BOUNDED) face = bounded(face, value, f, k);
      arguments[f / VALUES][k] = face;
    }
    auto rise = [&](int f) LAMBDA { return value(f, 1) - value(f, 0); };
    flux<A>(c, at, per_gap<A>(c, at), rise, cross, arguments, out);
  }

  // f_v, or its time derivative, once `arguments` hold the values. Their derivatives along A are
  // `per_length * rise(field)`.
  template <int A, class Scale, class Rise, class Cross>
  static INLINE void flux(const Context<E>& c, long at, Scale per_length, Rise rise, Cross cross,
                          V (*arguments)[VALUES + PARTS], V* out) {
    V weights[PARTS][D][VALUES];
    E::viscous_weights(Axis<A>{}, c.place(at), &weights[0][0][0]);
    UNROLL for (int n = 0; n < COPIES * PARTS; n++) {
      const int copy = n / PARTS, part = n % PARTS;
      Sum sum;
      if (part < E::CROSS_PARTS) sum = {cross(copy * E::CROSS_PARTS + part), false};
      UNROLL for (int k = 0; k < VALUES; k++)
        if (E::IN_PART[A][part][A][k])
          sum.add(weights[part][A][k] * per_length, rise(copy * VALUES + k));
      arguments[copy][VALUES + part] = sum.value;
    }
    if constexpr (DOT)
      E::viscous_law_dot(Axis<A>{}, c.place(at), arguments[0], out);
    else
      E::viscous_law(Axis<A>{}, c.place(at), arguments[0], out);
  }
};

}  // namespace parssp

// A viscous flux S . f_v(coefficients, gradients), to fourth order. `diffusion` is one too.
//
// The two-point flux of a face differs from the true one by a series in h^2, and so does the same
// flux on a grid twice as coarse, whose faces are the cells. Richardson's rule cancels the h^2
// term:
//
//     H = 4/3 f_v(face; g1 - g0) - 1/6 [f_v(cell 0; (g1 - g-1)/2) + f_v(cell 1; (g2 - g0)/2)]
//
// A gradient is the sum over the grid's axes of S / V times the derivative by the cell's index.
// Derivatives along the face are taken in the cells, from corner ghosts, and interpolated.
// Coefficients at the face are interpolated, and kept above half of the cells' mean, which makes
// the operator dissipative for any positive coefficients. With one ghost, H is the first term
// alone. Fdot is the exact derivative of all this along u_t.
#pragma once
#include "pointwise/pipeline.hpp"

namespace parssp {

template <class E, bool DOT>
struct Viscous {
  // f_v is a function of VALUES and of PARTS: sums of their derivatives with constant weights, such
  // as a stress over a varying viscosity. The first CROSS_PARTS hold derivatives along the face,
  // which are a cell's crosses. For Fdot, each list is followed by its time derivatives.
  static constexpr int M = E::M, D = E::D, COPIES = 1 + DOT, REACH = E::REACH > 1 ? 2 : 1;
  static constexpr int VALUES = E::VISCOUS_VALUES, PARTS = E::VISCOUS_PARTS;
  static constexpr int N = COPIES * VALUES, CROSSES = COPIES * E::CROSS_PARTS, FIELDS = N + CROSSES;

  // ---- The stage of the pipeline. Its derived fields are the values, and then the crosses.

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    values(c, at, fields);
    if constexpr (CROSSES > 0) {
      V around[D][2 * REACH + 1][N];
      for_axes<D>([&](auto axis) LAMBDA {
        UNROLL for (int s = -REACH; s <= REACH; s++)
          if (axis.value != A && s != 0)
            values(c, at + s * c.stride[axis.value], around[axis.value][REACH + s]);
      });
      auto value = [&](auto axis, int f, int s) LAMBDA {
        return s == 0 ? fields[f] : around[axis.value][REACH + s][f];
      };
      crosses<A>(c, at, value, fields + N);
    }
  }

  // Takes twice H from each of the LINES fluxes `h`.
  template <int A, int LINES, class Get>
  static INLINE void add(const Context<E>& c, long at, Get get, V* h) {
    V near[M], sides[2][M];
    fluxes<A>(c, at, get, near, sides);
    const Mask wall = face_above<A>(c, at).is_wall();
    UNROLL for (int line = 0; line < LINES; line++)
      if (const int m = line % M; E::IS_VISCOUS[m])
        h[line] = extrapolated(near[m], sides[0][m] + sides[1][m], wall, h[line]);
  }

  // S . f_v at the face above `at`, and in its two cells if the stencil reaches that far.
  template <int A, class Get>
  static INLINE void fluxes(const Context<E>& c, long at, Get get, V* near, V (*sides)[M]) {
    auto cross = [&](int n) LAMBDA {
      return interpolated<REACH>([&](int s) LAMBDA { return get(N + n, s); });
    };
    at_face<A>(c, at, get, cross, near);
    UNROLL for (int side = 0; side < 2; side++) {
      UNROLL for (int m = 0; m < M; m++)
        sides[side][m] = V{};
      if constexpr (REACH > 1)
        in_cell<A>(
            c, at + side * c.stride[A], [&](int f, int s) LAMBDA { return get(f, side + s); },
            [&](int n) LAMBDA { return get(N + n, side); }, sides[side]);
    }
  }

  // ---- The steps of the formula. Callers say where the data are, by functions that read a field
  // in the cell s places along an axis.

  static INLINE void values(const Context<E>& c, long at, V* out) {
    const Point<E> point = c.point(at);
    E::viscous_values(point, out);
    if constexpr (DOT) {
      V rate[M];
      c.rate(at, rate);
      E::viscous_values_dot(point, rate, out + VALUES);
    }
  }

  // The derivative of `value(s)` by the cell's index, over RISE_WEIGHT.
  static constexpr double RISE_WEIGHT = REACH > 1 ? 2. / 3 : .5;
  template <class Value>
  static INLINE V central_rise(Value value) {
    const V near = value(1) - value(-1);
    if constexpr (REACH == 1) return near;
    return fma(-1. / 8, value(2) - value(-2), near);
  }

  // A cell's cross n for the faces across A. `rise(axis, field)` is a `central_rise`.
  template <int A, class Rise>
  static INLINE V one_cross(const Context<E>& c, long at, Rise rise, int n) {
    const int copy = n >= E::CROSS_PARTS, part = n - copy * E::CROSS_PARTS;
    Sum sum;
    for_axes<D>([&](auto axis) LAMBDA {
      if constexpr (constexpr int B = axis.value; B != A) {
        V vector[D];
        Metric<E>::cell_vector(axis, c, at, vector);
        // On a box x and y are added without fusing, which keeps a diagonal symmetry exact.
        add_rises<A, B>(
            c, at, vector, RISE_WEIGHT * Metric<E>::per_width(axis, c, at), part,
            [&](int k) LAMBDA { return rise(axis, copy * VALUES + k); }, sum, B == 2 || ROTATES);
      }
    });
    return sum.value;
  }

  // All of a cell's crosses, from `value(axis, field, s)`.
  template <int A, class Value>
  static INLINE void crosses(const Context<E>& c, long at, Value value, V* out) {
    V rises[D][N];
    for_axes<D>([&](auto axis) LAMBDA {
      if constexpr (constexpr int B = axis.value; B != A) {
        auto along = [&](int f, int s) LAMBDA { return value(axis, f, s); };
        UNROLL for (int f = 0; f < N; f++)
          rises[B][f] = central_rise([&](int s) LAMBDA { return along(f, s); });
        if (is_near_image<B, REACH>(c, at)) avoid_images<B, REACH>(c, at, along, rises[B]);
      }
    });
    UNROLL for (int n = 0; n < CROSSES; n++)
      out[n] =
          one_cross<A>(c, at, [&](auto axis, int f) LAMBDA { return rises[axis.value][f]; }, n);
  }

  // S . f_v in the cell at `at`, from `value(field, s)` and `cross(n)`.
  template <int A, class Value, class Cross>
  static INLINE void in_cell(const Context<E>& c, long at, Value value, Cross cross, V* out) {
    V arguments[COPIES][VALUES + PARTS], vector[D], rises[N];
    Metric<E>::cell_vector(Axis<A>{}, c, at, vector);
    UNROLL for (int f = 0; f < N; f++) {
      arguments[f / VALUES][f % VALUES] = value(f, 0);
      if constexpr (ONE_SIDED) rises[f] = value(f, 1) - value(f, -1);
    }
    if (is_near_image<A, 1>(c, at)) avoid_images<A, 1>(c, at, value, rises);
    auto rise = [&](int f) LAMBDA { return ONE_SIDED ? rises[f] : value(f, 1) - value(f, -1); };
    const auto scale = .5 * Metric<E>::per_mean_gap(Axis<A>{}, c, at);
    flux<A>(c, at, vector, scale, rise, cross, Mask{}, arguments, out);
  }

  // S . f_v at the face above `at`, from `value(field, s)` and the interpolated `cross(n)`.
  template <int A, class Value, class Cross>
  static INLINE void at_face(const Context<E>& c, long at, Value value, Cross cross, V* out) {
    Mask low = {};
    UNROLL for (int k = 0; k < VALUES; k++)
      if (REACH > 1 && E::IS_COEFFICIENT[k]) low |= falls_short(value, k);
    if (SELDOM(any_sign(low))) {
      const int zero = opaque_zero();  // This path reads the cells again, so none need be kept.
      auto again = [&](int f, int s) LAMBDA { return value(f + zero, s); };
      between_cells<A, true>(c, at, again, cross, out);
    } else {
      between_cells<A, false>(c, at, value, cross, out);
    }
    const Face<A, E> face = {c, at};
    if constexpr (ONE_SIDED || E::BODIES) face.apply_wall_rule(face.is_wall(WallKind::SLIP), out);
  }

  // h - 2 H, from f_v at the face and its sum over the two cells. A wall's flux is that of the wall
  // alone, so that an adiabatic one at rest does no work.
  static INLINE V extrapolated(V near, V sides, Mask wall, V h) {
    const V plain = fma(-2, near, h);
    if constexpr (REACH == 1) return plain;
    return wall ? plain : fma(-8. / 3, near, fma(1. / 3, sides, h));
  }

 private:
  static constexpr bool ROTATES = Metric<E>::ROTATES;
  // A mirror image has no slope along the grid line. Where a wall bends, or the line meets it at a
  // slant, that is not the same as no friction or no heat. So there the cells beside a wall take
  // one-sided differences, and its own flux is set.
  static constexpr bool ONE_SIDED = ROTATES && E::WALLS;

  // A sum of products, whose first term costs no addition.
  struct Sum {
    V value = {};
    bool empty = true;

    INLINE void add(V a, V b, bool fused = true) {
      value = empty ? a * b : fused ? fma(a, b, value) : a * b + value;
      empty = false;
    }
  };

  // In the sign bit: whether the field k at a face falls short of half the mean of its two cells.
  template <class Value>
  static INLINE Mask falls_short(Value value, int k) {
    const V near = value(k, 0) + value(k, 1), far = value(k, -1) + value(k, 2);
    return (Mask)fma(-.2, far, near) ^ (Mask)near;
  }

  // `at_face`, with or without the bound of `interpolated_coefficient`.
  template <int A, bool BOUNDED, class Value, class Cross>
  static INLINE void between_cells(const Context<E>& c, long at, Value value, Cross cross, V* out) {
    const Face<A, E> face = {c, at};
    V arguments[COPIES][VALUES + PARTS], vector[D];
    UNROLL for (int f = 0; f < N; f++) {
      const int k = f % VALUES;
      V here = interpolated<REACH>([&](int s) LAMBDA { return value(f, s); });
      if constexpr (BOUNDED && REACH > 1) {
        const V a = value(k, 0), b = value(k, 1);
        const Mask low = (falls_short(value, k) < 0) & ((min(a, b) > 0) | (max(a, b) < 0));
        here = low ? .25 * (value(f, 0) + value(f, 1)) : here;
      }
      arguments[f / VALUES][k] = here;
    }
    UNROLL for (int a = 0; a < D; a++)
      vector[a] = interpolated<REACH>([&](int s) LAMBDA { return face.cell_vector(a, s); });
    auto rise = [&](int f) LAMBDA { return value(f, 1) - value(f, 0); };
    const Mask insulated = ONE_SIDED ? face.is_wall(WallKind::ADIABATIC) : Mask{};
    flux<A>(c, at, vector, Metric<E>::per_gap(Axis<A>{}, c, at), rise, cross, insulated, arguments,
            out);
  }

  // Adds to a part of the flux across A what the values' derivatives along the grid's axis B give
  // it. Their gradients are `scale * vector * rise(value)`.
  template <int A, int B, class Scale, class Rise>
  static INLINE void add_rises(const Context<E>& c, long at, const V* vector, Scale scale, int part,
                               Rise rise, Sum& sum, bool fused = true) {
    V weights[PARTS][D][VALUES];
    E::viscous_weights(Axis<A>{}, c.place(at), &weights[0][0][0]);
    UNROLL for (int k = 0; k < VALUES; k++) {
      Sum weight;
      UNROLL for (int a = 0; a < D; a++)
        if ((ROTATES || a == B) && E::IN_PART[A][part][a][k])
          weight.add(weights[part][a][k], scale * (ROTATES ? vector[a] : splat(1)));
      if (!weight.empty) sum.add(weight.value, rise(k), fused);
    }
  }

  // S . f_v, or its time derivative, once `arguments` hold the values.
  template <int A, class Scale, class Rise, class Cross>
  static INLINE void flux(const Context<E>& c, long at, const V* vector, Scale scale, Rise rise,
                          Cross cross, Mask insulated, V (*arguments)[VALUES + PARTS], V* out) {
    UNROLL for (int n = 0; n < COPIES * PARTS; n++) {
      const int copy = n / PARTS, part = n % PARTS;
      Sum sum;
      if (part < E::CROSS_PARTS) sum = {cross(copy * E::CROSS_PARTS + part), false};
      add_rises<A, A>(
          c, at, vector, scale, part, [&](int k) LAMBDA { return rise(copy * VALUES + k); }, sum);
      arguments[copy][VALUES + part] = sum.value;
      if constexpr (ONE_SIDED && E::TEMPERATURE >= 0) {
        UNROLL for (int a = 0; a < D; a++)
          if (E::IN_PART[A][part][a][E::TEMPERATURE])
            arguments[copy][VALUES + part] = insulated ? V{} : sum.value;
      }
    }
    auto law = [&](auto axis, V* f) LAMBDA {
      if constexpr (DOT)
        E::viscous_law_dot(axis, c.place(at), arguments[0], f);
      else
        E::viscous_law(axis, c.place(at), arguments[0], f);
    };
    Metric<E>::contract(Axis<A>{}, vector, law, out);
  }

  // Whether a wall's ghost may lie within SPAN cells along B, in any lane.
  template <int B, int SPAN>
  static INLINE bool is_near_image(const Context<E>& c, long at) {
    Mask found = {};
    if constexpr (ONE_SIDED) {
      UNROLL for (int s = 1; s <= SPAN; s++)
        found |= (Mask)E::wall_kind(c.place(at - s * c.stride[B])) |
                 (Mask)E::wall_kind(c.place(at + s * c.stride[B]));
    }
    return ONE_SIDED && SELDOM(any(found != 0));
  }

  // Replaces those `rises` over SPAN cells along B that would read a plain mirror image.
  template <int B, int SPAN, class Value>
  static INLINE void avoid_images(const Context<E>& c, long at, Value value, V* rises) {
    if constexpr (ONE_SIDED) {
      UNROLL for (int f = 0; f < N; f++) {
        auto is_image = [&](int s) LAMBDA {
          const V kind = E::wall_kind(c.place(at + s * c.stride[B]));
          const WallKind also = f % VALUES == E::TEMPERATURE ? WallKind::ADIABATIC : WallKind::SLIP;
          return ((kind == double(WallKind::SLIP)) | (kind == double(also))) &
                 (E::wall_kind(c.place(at)) == 0);
        };
        if constexpr (SPAN > 1)
          rises[f] = is_image(-2) | is_image(2) ? .75 * (value(f, 1) - value(f, -1)) : rises[f];
        UNROLL for (int s = -1; s <= 1; s += 2) {
          V outward = 2 * (value(f, 0) - value(f, -s));
          if constexpr (SPAN > 1) outward = .75 * (2 * outward - (value(f, 0) - value(f, -2 * s)));
          rises[f] = is_image(s) ? double(s) * outward : rises[f];
        }
      }
    }
  }
};

}  // namespace parssp

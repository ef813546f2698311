// A viscous flux on a curvilinear grid: the rule of terms/viscous_stencil.hpp, for S . f_v.
//
// A gradient is the sum over the grid's axes of S / V times the derivative by the cell's index. The
// terms of the axes along a face are summed in the cells, and interpolated like S and 1 / V.
#pragma once
#include "pointwise/face.hpp"
#include "pointwise/stages/viscous_operator.hpp"

namespace parssp {

// It has the members of ViscousStencil, and takes its place.
template <class E, bool DOT>
struct CurvedStencil {
  // The first OPERANDS of the values have gradients. A cell's crosses are those sums.
  static constexpr int M = E::M, D = E::D, COPIES = 1 + DOT;
  static constexpr int VALUES = E::VISCOUS_VALUES, OPERANDS = E::VISCOUS_OPERANDS;
  static constexpr int N = COPIES * VALUES, CROSSES = COPIES * OPERANDS * D;
  // The values of `solid` behind walls: see `Condition.seal`.
  static constexpr double SLIP = 1, ADIABATIC = 3;

  static INLINE void values(const Context<E>& c, long at, V* out) { Box::values(c, at, out); }

  static INLINE V add(V near, V sides, Mask wall, V h) {
    return add_extrapolated(near, sides, wall, h);
  }

  template <int A, class Value>
  static INLINE void cross(const Context<E>& c, long at, Value value, V* out) {
    for_axes<D>([&](auto axis) LAMBDA {
      constexpr int B = axis.value;
      if constexpr (B != A) {
        V metric[D], rises[N];
        E::cell_vector(axis, c.place(at), metric);
        UNROLL for (int a = 0; a < D; a++)
          metric[a] *= 2. / 3 * per_width<B>(c, at);
        auto along = [&](int f, int s) LAMBDA { return value(axis, f, s); };
        UNROLL for (int f = 0; f < N; f++)
          rises[f] = fma(-1. / 8, along(f, 2) - along(f, -2), along(f, 1) - along(f, -1));
        if (is_near_wall<B, 2>(c, at)) {
          UNROLL for (int f = 0; f < N; f++) {
            const V near = along(f, 1) - along(f, -1);
            rises[f] = mirrors<B>(c, at, f, -2) | mirrors<B>(c, at, f, 2) ? .75 * near : rises[f];
            UNROLL for (int s = -1; s <= 1; s += 2) {
              const V inward = 4 * (along(f, -s) - along(f, 0)) - (along(f, -2 * s) - along(f, 0));
              rises[f] = mirrors<B>(c, at, f, s) ? -.75 * s * inward : rises[f];
            }
          }
        }
        UNROLL for (int n = 0; n < CROSSES; n++) {
          const V rise = rises[n / D / OPERANDS * VALUES + n / D % OPERANDS];
          out[n] = B == (A == 0) ? metric[n % D] * rise : fma(metric[n % D], rise, out[n]);
        }
      }
    });
  }

  template <int A, class Value, class Cross>
  static INLINE void in_cell(const Context<E>& c, long at, Value value, Cross cross, V* out) {
    V vector[D], here[N], rises[N];
    E::cell_vector(Axis<A>{}, c.place(at), vector);
    UNROLL for (int f = 0; f < N; f++) {
      here[f] = value(f, 0);
      rises[f] = value(f, 1) - value(f, -1);
    }
    if (is_near_wall<A, 1>(c, at)) {
      UNROLL for (int f = 0; f < N; f++) {
        UNROLL for (int s = -1; s <= 1; s += 2)
          rises[f] = mirrors<A>(c, at, f, s) ? 2. * s * (here[f] - value(f, -s)) : rises[f];
      }
    }
    auto rise = [&](int f) LAMBDA { return rises[f]; };
    flux(c, at, vector, .5 * per_width<A>(c, at), here, rise, cross, Mask{}, out);
  }

  template <int A, class Value, class Cross>
  static INLINE void at_face(const Context<E>& c, long at, Value value, Cross cross, V* out) {
    auto midway = [](auto of, int f) LAMBDA {
      return interpolated<2>([&](int s) LAMBDA { return of(f, s); });
    };
    V vector[D], here[N], kind = {};
    UNROLL for (int f = 0; f < N; f++) {
      here[f] = midway(value, f);
      if (E::IS_COEFFICIENT[f % VALUES]) here[f] = bounded(here[f], value, f, f % VALUES);
    }
    auto metric = [&](int a, int s) LAMBDA { return cell_vector<A>(c, at + s * c.stride[A], a); };
    UNROLL for (int a = 0; a < D; a++)
      vector[a] = midway(metric, a);
    auto per_volume = [&](int s) LAMBDA { return per_width<A>(c, at + s * c.stride[A]); };
    const V scale = max(interpolated<2>(per_volume), .25 * (per_volume(0) + per_volume(1)));
    if constexpr (E::SEALED) kind = E::solid(c.place(at)) + E::solid(c.place(at + c.stride[A]));
    flux(
        c, at, vector, scale, here, [&](int f) LAMBDA { return value(f, 1) - value(f, 0); }, cross,
        kind == ADIABATIC, out);
    if constexpr (E::SEALED) seal_where<A, E::METRIC_REACH>(c, at, kind == SLIP, out);
  }

 private:
  using Box = ViscousStencil<E, DOT, 1>;

  // A mirror image has no slope along the grid line. Where a wall bends, or the line meets it at a
  // slant, that is not the same as no friction or no heat. So the cells beside such a wall take
  // one-sided differences. This says whether a field is a mirror image s cells from one of them.
  template <int A>
  static INLINE Mask mirrors(const Context<E>& c, long at, int field, int s) {
    if constexpr (E::SEALED) {
      const V kind = E::solid(c.place(at + s * c.stride[A]));
      const double also = field % VALUES == E::TEMPERATURE ? ADIABATIC : SLIP;
      return ((kind == SLIP) | (kind == also)) & (E::solid(c.place(at)) == 0);
    }
    return Mask{};
  }

  // Whether that may be so in any lane, up to REACH cells away.
  template <int A, int REACH>
  static INLINE bool is_near_wall(const Context<E>& c, long at) {
    Mask found = {};
    if constexpr (E::SEALED) {
      UNROLL for (int s = 1; s <= REACH; s++)
        found |= (Mask)E::solid(c.place(at - s * c.stride[A])) |
                 (Mask)E::solid(c.place(at + s * c.stride[A]));
    }
    return E::SEALED && SELDOM(any(found != 0));
  }

  // S . f_v, or its time derivative, for the values `here`. `scale` times S times `rise(field)` is
  // the part of their gradients that `cross(field)` lacks.
  template <class Rise, class Cross>
  static INLINE void flux(const Context<E>& c, long at, const V* vector, V scale, const V* here,
                          Rise rise, Cross cross, Mask insulated, V* out) {
    V arguments[COPIES][1 + D][VALUES] = {};
    UNROLL for (int f = 0; f < N; f++) {
      const int copy = f / VALUES, k = f % VALUES;
      arguments[copy][0][k] = here[f];
      if (k >= OPERANDS) continue;
      UNROLL for (int a = 0; a < D; a++) {
        const V slope = fma(scale * vector[a], rise(f), cross((copy * OPERANDS + k) * D + a));
        arguments[copy][1 + a][k] = k == E::TEMPERATURE ? (insulated ? V{} : slope) : slope;
      }
    }
    auto cartesian = [&](auto axis, V* f) LAMBDA {
      if constexpr (DOT)
        E::viscous_flux_dot(axis, c.place(at), arguments[0][0], f);
      else
        E::viscous_flux(axis, c.place(at), arguments[0][0], f);
    };
    contract<E>(vector, cartesian, out);
  }
};

struct Equation;

template <bool DOT>
struct ViscousStencil<Equation, DOT, 2> : CurvedStencil<Equation, DOT> {};

}  // namespace parssp

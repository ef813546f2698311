// The Fdot of Lax and Wendroff (1960), on three points per axis: u_t is formed at each face, from
// the jump in the flux across it and the mean of the transverse terms beside it. Each of those
// holds the metric fixed, so that a uniform flow has none. It reads corner ghosts.
#pragma once
#include "pointwise/pipeline.hpp"

namespace parssp {

template <class E>
struct Compact {
  static constexpr FluxKind KIND = FluxKind::COMPACT;
  static constexpr bool ROTATES = Metric<E>::ROTATES;
  // The derived fields are the terms of u_t that are not across the face, and then the fluxes along
  // those of x, y and z that the face's normal may have a part in.
  static constexpr int M = E::M, D = E::D, GHOST = 1, FLUX = M, FIELDS = M + (ROTATES ? D : 1) * M;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    const Point<E> point = c.point(at);
    V transverse[M] = {}, source[M + 1];
    for_axes<D>([&](auto across) LAMBDA {
      constexpr int B = across.value;
      if constexpr (ROTATES || B == A) E::flux(across, point, fields + FLUX + ROTATES * B * M);
      if constexpr (B != A) {
        const Point<E> sides[2] = {c.point(at - c.stride[B]), c.point(at + c.stride[B])};
        V vector[D], fall[M];
        Metric<E>::cell_vector(across, c, at, vector);
        auto flux = [&](auto axis, int side, V* f) LAMBDA { E::flux(axis, sides[side], f); };
        net_flux(across, vector, flux, sides, point, fall);
        UNROLL for (int m = 0; m < M; m++)
          transverse[m] += .5 * Metric<E>::per_width(across, c, at) * fall[m];
      }
    });
    E::source(point, source);
    UNROLL for (int m = 0; m < M; m++)
      fields[m] = transverse[m] + source[m];
    if constexpr (E::SYMMETRIC) {
      E::geometric_source(point, source);
      UNROLL for (int m = 0; m < M; m++)
        fields[m] += source[m];
    }
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    const Face<A, E> face = {c, at};
    const Point<E> sides[2] = {face.point(0), face.point(1)}, middle = midpoint(sides[0], sides[1]);
    V vector[D], rate[M];
    face.vector(vector);
    auto flux = [&](auto axis, int side, V* f) LAMBDA {
      UNROLL for (int m = 0; m < M; m++)
        f[m] = get(FLUX + ROTATES * axis.value * M + m, side);
    };
    net_flux(Axis<A>{}, vector, flux, sides, middle, rate);
    UNROLL for (int m = 0; m < M; m++)
      rate[m] = fma(Metric<E>::per_gap(Axis<A>{}, c, at), rate[m], .5 * (get(m, 0) + get(m, 1)));
    auto flux_dot = [&](auto axis, V* f) LAMBDA { E::flux_dot(axis, middle, rate, f); };
    Metric<E>::contract(Axis<A>{}, vector, flux_dot, h);
    UNROLL for (int m = 0; m < M; m++)
      h[m] += h[m];
  }

  // The flux along an area vector that enters at the lower of two `sides`, less that which leaves
  // at the upper, plus the source that balances them. `flux(axis, side, out)` gives f.
  template <int A, class Flux>
  static INLINE void net_flux(Axis<A> across, const V* vector, Flux flux, const Point<E>* sides,
                              const Point<E>& middle, V* out) {
    auto fall = [&](auto axis, V* f) LAMBDA {
      V upper[M], balance[M];
      flux(axis, 0, f);
      flux(axis, 1, upper);
      if constexpr (E::BALANCED) E::balance(axis, middle, balance);
      UNROLL for (int m = 0; m < M; m++) {
        f[m] -= upper[m];
        if constexpr (E::BALANCED)
          f[m] += balance[m] * (E::balanced_field(sides[1]) - E::balanced_field(sides[0]));
      }
    };
    Metric<E>::contract(across, vector, fall, out);
  }
};

}  // namespace parssp

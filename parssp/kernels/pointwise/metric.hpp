// The metric of a grid, which turns differences between cells into derivatives.
//
// Every grid solves V u_t = -(the differences of H) + V s, where V is a cell's volume and H stands
// for S . f, the flux along the area vector S. `Metric<E>` is one of three, chosen when a kernel is
// compiled, so that a box pays for nothing that it lacks. On the first two, S lies along its axis
// and cancels against V.
#pragma once
#include "pointwise/central.hpp"
#include "pointwise/equation.hpp"

namespace parssp {

template <class E, Geometry = E::GEOMETRY>
struct Metric;

// A uniform box, whose lengths are plain numbers.
template <class E>
struct Metric<E, Geometry::UNIT> {
  // Whether faces may have any normal.
  static constexpr bool ROTATES = false;

  // One over the width of the cell at `at`; where S does not cancel, over its volume.
  template <int A>
  static INLINE double per_width(Axis<A>, const Context<E>& c, long) {
    return c.inverse_spacing[A];
  }

  // The same for the stretch from that cell's centre to the next.
  template <int A>
  static INLINE double per_gap(Axis<A>, const Context<E>& c, long) {
    return c.inverse_spacing[A];
  }

  // The same for half the stretch between the centres on either side.
  template <int A>
  static INLINE double per_mean_gap(Axis<A>, const Context<E>& c, long) {
    return c.inverse_spacing[A];
  }

  // S across A in the cell at `at`.
  template <int A>
  static INLINE void cell_vector(Axis<A>, const Context<E>&, long, V* out) {
    UNROLL for (int a = 0; a < E::D; a++)
      out[a] = splat(a == A);
  }

  // S . f for an area vector across A. `flux(axis, out)` gives f along x, y or z.
  template <int A, class Flux>
  static INLINE void contract(Axis<A> axis, const V*, Flux flux, V* out) {
    flux(axis, out);
  }

  // The gradient of `field(cell)`, with the stencil of the central flux.
  template <class Field>
  static INLINE void gradient(const Context<E>& c, long at, Field field, V* out) {
    for_axes<E::D>([&](auto axis) LAMBDA {
      const long stride = c.stride[axis.value];
      auto above = [&](long cell) LAMBDA {
        return central<E::REACH>([&](int s) LAMBDA { return field(cell + s * stride); });
      };
      out[axis.value] = .5 * Metric<E>::per_width(axis, c, at) * (above(at) - above(at - stride));
    });
  }

  // A cell's wave speed across A, as it counts against the narrowest cell in the time step.
  template <int A>
  static INLINE V step_speed(Axis<A> axis, const Context<E>&, const Point<E>& point) {
    return E::speed(axis, point);
  }

  // Its diffusivity, likewise.
  static INLINE V step_diffusivity(const Context<E>&, const Point<E>& point) {
    return E::diffusivity(point);
  }
};

// A box with stretched axes, whose lengths are auxiliary fields.
template <class E>
struct Metric<E, Geometry::DIAGONAL> : Metric<E, Geometry::UNIT> {
  template <int A>
  static INLINE auto per_width(Axis<A> axis, const Context<E>& c, long at) {
    if constexpr (E::STRETCHED[A])
      return E::per_width(axis, c.place(at));
    else
      return c.inverse_spacing[A];
  }

  template <int A>
  static INLINE auto per_gap(Axis<A> axis, const Context<E>& c, long at) {
    if constexpr (E::STRETCHED[A])
      return 1 / E::gap(axis, c.place(at));
    else
      return c.inverse_spacing[A];
  }

  template <int A>
  static INLINE auto per_mean_gap(Axis<A> axis, const Context<E>& c, long at) {
    if constexpr (E::STRETCHED[A])
      return 2 / (E::gap(axis, c.place(at - c.stride[A])) + E::gap(axis, c.place(at)));
    else
      return c.inverse_spacing[A];
  }
};

// A curvilinear grid, whose S and V are auxiliary fields.
template <class E>
struct Metric<E, Geometry::FULL> {
  static constexpr bool ROTATES = true;
  static constexpr int D = E::D;

  template <int A>
  static INLINE V per_width(Axis<A> axis, const Context<E>& c, long at) {
    return E::per_width(axis, c.place(at));
  }

  template <int A>
  static INLINE V per_gap(Axis<A> axis, const Context<E>& c, long at) {
    auto of_cell = [&](int s) LAMBDA { return per_width(axis, c, at + s * c.stride[A]); };
    return max(interpolated < E::REACH<2 ? 1 : 2>(of_cell), .25 * (of_cell(0) + of_cell(1)));
  }

  template <int A>
  static INLINE V per_mean_gap(Axis<A> axis, const Context<E>& c, long at) {
    return per_width(axis, c, at);
  }

  template <int A>
  static INLINE void cell_vector(Axis<A> axis, const Context<E>& c, long at, V* out) {
    E::cell_vector(axis, c.place(at), out);
  }

  template <int A, class Flux>
  static INLINE void contract(Axis<A>, const V* vector, Flux flux, V* out) {
    for_axes<D>([&](auto axis) LAMBDA {
      V part[E::M];
      flux(axis, part);
      UNROLL for (int m = 0; m < E::M; m++)
        out[m] = axis.value ? fma(vector[axis.value], part[m], out[m]) : vector[0] * part[m];
    });
  }

  // It is the divergence of S times the field, as in a flux that balances it.
  template <class Field>
  static INLINE void gradient(const Context<E>& c, long at, Field field, V* out) {
    for_axes<D>([&](auto axis) LAMBDA {
      const long stride = c.stride[axis.value];
      UNROLL for (int a = 0; a < D; a++) {
        auto product = [&](long cell) LAMBDA {
          V vector[D];
          cell_vector(axis, c, cell, vector);
          return vector[a] * field(cell);
        };
        const V rise = central<E::REACH>([&](int s) LAMBDA {
          return product(at + s * stride) - product(at + (s - 1) * stride);
        });
        out[a] = fma(.5 * per_width(axis, c, at), rise, axis.value ? out[a] : V{});
      }
    });
  }

  // Without LOCAL_SPEEDS all faces take the largest speed on the grid, so it is not scaled.
  template <int A>
  static INLINE V step_speed(Axis<A> axis, const Context<E>& c, const Point<E>& point) {
    V vector[D], speed;
    E::cell_vector(axis, point, vector);
    E::speed_along(point, vector, &speed);
    if constexpr (E::LOCAL_SPEEDS)
      return speed * E::per_width(axis, point) * (1 / c.inverse_spacing[A]);
    return speed / sqrt(dot<D>(vector, vector));
  }

  static INLINE V step_diffusivity(const Context<E>& c, const Point<E>& point) {
    V here = {}, vector[D];
    double most = 0;
    for_axes<D>([&](auto axis) LAMBDA {
      E::cell_vector(axis, point, vector);
      here += dot<D>(vector, vector);
      most += c.inverse_spacing[axis.value] * c.inverse_spacing[axis.value];
    });
    const V per_volume = E::per_width(Axis<0>{}, point);
    return E::diffusivity(point) * (here * (per_volume * per_volume) * (1 / most));
  }
};

// S . f across A in the cell at `at`, or with DOT its time derivative.
template <bool DOT, int A, class E>
INLINE void contravariant_flux(Axis<A> across, const Context<E>& c, long at, V* out) {
  V vector[E::D];
  Metric<E>::cell_vector(across, c, at, vector);
  auto flux = [&](auto axis, V* f) LAMBDA { cell_flux<DOT>(axis, c, at, f); };
  Metric<E>::contract(across, vector, flux, out);
}

}  // namespace parssp

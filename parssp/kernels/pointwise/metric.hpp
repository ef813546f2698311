// The lengths that turn differences into derivatives. On a uniform axis they are plain numbers.
#pragma once
#include "pointwise/context.hpp"

namespace parssp {

template <int D>
INLINE V dot(const V* a, const V* b) {
  V sum = a[0] * b[0];
  UNROLL for (int n = 1; n < D; n++)
    sum = fma(a[n], b[n], sum);
  return sum;
}

// One over the width of the cell at `at`; on a curvilinear grid, over its volume.
template <int A, class E>
INLINE auto per_width(const Context<E>& c, long at) {
  if constexpr (E::STRETCHED[A])
    return E::per_width(Axis<A>{}, c.place(at));
  else
    return c.inverse_spacing[A];
}

// `per_width` along the row from `at`. On stretched axes it varies along its own axis alone, so it
// is read where it stays in cache: along x from the block's first row, and else from one cell.
template <class E>
struct RowWidths {
  const Context<E>& c;
  const long at, column;

  INLINE RowWidths(const Context<E>& c, long at)
      : c(c), at(at), column(E::D > 1 && E::STRETCHED[0] ? at % c.stride[1] : at) {}

  template <int A>
  INLINE auto inverse(Axis<A>, long i) const {
    return per_width<A>(c, E::CURVED ? at + i : A == 0 ? column + i : at);
  }
};

// One over the distance from that cell's centre to the next.
template <int A, class E>
INLINE auto per_gap(const Context<E>& c, long at) {
  if constexpr (E::STRETCHED[A])
    return 1 / E::gap(Axis<A>{}, c.place(at));
  else
    return c.inverse_spacing[A];
}

// One over the mean of the distances to the centres on either side.
template <int A, class E>
INLINE auto per_mean_gap(const Context<E>& c, long at) {
  if constexpr (E::STRETCHED[A])
    return 2 / (E::gap(Axis<A>{}, c.place(at - c.stride[A])) + E::gap(Axis<A>{}, c.place(at)));
  else
    return c.inverse_spacing[A];
}

// A cell's wave speed across an axis. On a curvilinear grid it is scaled to the narrowest cell, so
// that it counts as many cells crossed; unless all faces take the largest speed on the grid.
template <int A, class E>
INLINE V step_speed(Axis<A> axis, const Context<E>& c, const Point<E>& point) {
  if constexpr (E::CURVED) {
    V vector[E::D], speed;
    E::cell_vector(axis, point, vector);
    E::speed_along(point, vector, &speed);
    if constexpr (E::LOCAL_SPEEDS)
      return speed * E::per_width(axis, point) * (1 / c.inverse_spacing[A]);
    return speed / sqrt(dot<E::D>(vector, vector));
  } else {
    return E::speed(axis, point);
  }
}

// Its diffusivity, scaled likewise.
template <class E>
INLINE V step_diffusivity(const Context<E>& c, const Point<E>& point) {
  if constexpr (E::CURVED) {
    V here = {}, vector[E::D];
    double most = 0;
    for_axes<E::D>([&](auto axis) LAMBDA {
      E::cell_vector(axis, point, vector);
      here += dot<E::D>(vector, vector);
      most += c.inverse_spacing[axis.value] * c.inverse_spacing[axis.value];
    });
    const V per_volume = E::per_width(Axis<0>{}, point);
    return E::diffusivity(point) * (here * (per_volume * per_volume) * (1 / most));
  } else {
    return E::diffusivity(point);
  }
}

}  // namespace parssp

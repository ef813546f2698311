// The cells round a face as the flux of a Riemann solver reads them: primitives, and their waves.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/smoothness.hpp"

namespace parssp {

// The place of the flow's k-th wave among all waves. Those of tracers lie in the middle.
template <class E>
constexpr int wave(int k) {
  return k < (E::M - E::TRACERS) / 2 ? k : k + E::TRACERS;
}

// The differences of a wave on one side of a face, upwind first, and its rise to the face from
// there. Seen from the upper side, all signs are reversed.
template <class Scheme>
struct Upwinded {
  static constexpr int G = Scheme::GHOST;
  V d[2 * G - 2], rise;

  // From the 2 G - 1 differences round the face. The lanes that are `forward` look from below.
  INLINE Upwinded(const V* round, Mask forward, V centre, double epsilon) {
    UNROLL for (int n = 0; n < 2 * G - 2; n++)
      d[n] = forward ? round[n] : round[2 * G - 2 - n];
    rise = Scheme::rise(centre, d, epsilon);
  }
  Upwinded() = default;

  // The `lower` side in the lanes that are `forward`, and else the `upper` one.
  static INLINE Upwinded choose(Mask forward, const Upwinded& lower, Upwinded upper) {
    UNROLL for (int n = 0; n < 2 * G - 2; n++)
      upper.d[n] = forward ? lower.d[n] : upper.d[n];
    upper.rise = forward ? lower.rise : upper.rise;
    return upper;
  }

  // Cuts down the rise in these lanes, so that it makes no new extremum.
  INLINE void make_monotone(Mask lanes) {
    rise = lanes ? minmod(rise, minmod(1.5 * d[G - 2], d[G - 1])) : rise;
  }
};

// The derived fields are the M primitives, less their offsets if the equation keeps a state at
// rest, and then the M fluxes. The first FLOW of each are not those of tracers.
template <class E, int G>
struct Primitives {
  static constexpr int M = E::M, GHOST = G, FLUX = M, FIELDS = 2 * M, FLOW = M - E::TRACERS;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    const Point<E> point = c.point(at);
    E::perturbations(point, fields);
    E::flux(Axis<A>{}, point, fields + FLUX);
  }

  // The face's coefficients, and the mean of the primitives beside it.
  template <int A, class Get>
  static INLINE Point<E> middle_of(const Context<E>& c, long at, Get get) {
    Point<E> middle = c.place(at);
    UNROLL for (int g = 0; g < E::AUXILIARY; g++)
      middle.auxiliary[g] = interpolated_coefficient<G>(
          [&](int s) LAMBDA { return c.place(at + s * c.stride[A]).auxiliary[g]; });
    const Point<E> cells[2] = {with_perturbations(c.place(at), get, 0),
                               with_perturbations(c.place(at + c.stride[A]), get, 1)};
    UNROLL for (int m = 0; m < M; m++)
      middle.w[m] = .5 * (cells[0].w[m] + cells[1].w[m]);
    return middle;
  }

  // A point with the perturbations of the cell s, plus its own offsets.
  template <class Get>
  static INLINE Point<E> with_perturbations(Point<E> point, Get get, int s) {
    V offsets[M];
    if constexpr (E::BALANCED) E::offsets(point, offsets);
    UNROLL for (int m = 0; m < M; m++)
      point.w[m] = E::BALANCED ? get(m, s) + offsets[m] : get(m, s);
    return point;
  }

  // Whether the face lies in a contact: the density jumps, and the velocity changes by far less
  // than in a sound wave of that size. Its rises must be monotone, since WENO alone overshoots
  // where two jumps share a stencil, as in a thin layer or at the rim of a drop. In MHD any
  // marked jump counts, or else its shocks shed ripples.
  template <int A, class Get>
  static INLINE Mask in_contact(Get get, const Point<E>& middle) {
    if constexpr (constexpr int DENSITY = E::PRIMITIVE_DENSITY; DENSITY < 0) {
      return Mask{};
    } else {
      auto density = [&](int s) LAMBDA { return get(DENSITY, s); };
      V signal[2];
      const V velocities = spread_of<G>([&](int s) LAMBDA {
        E::signal(Axis<A>{}, with_perturbations(middle, get, s), signal);
        return signal[0];
      });
      E::signal(Axis<A>{}, middle, signal);
      const V size = middle.w[DENSITY], change = min(spread_of<G>(density), size);
      const Mask quiet = velocities * size < CONTACT * signal[1] * change;
      const Mask marked = E::MAGNETIC ? has_jump<G>(density, size + size, MARKED) : Mask{};
      return any(quiet) ? marked | (quiet & has_jump<G>(density, size)) : marked;
    }
  }

  // The 2 G - 1 differences between neighbouring cells, as `to_waves(change, out)` projects them.
  template <class Get, class Project>
  static INLINE void wave_differences(Get get, Project to_waves, V (*waves)[2 * G - 1]) {
    UNROLL for (int n = 0; n < 2 * G - 1; n++) {
      V difference[M] = {}, projected[M];
      UNROLL for (int m = 0; m < FLOW; m++)
        difference[m] = get(m, n + 2 - G) - get(m, n + 1 - G);
      to_waves(difference, projected);
      UNROLL for (int k = 0; k < M; k++)
        waves[k][n] = projected[k];
    }
  }
};

}  // namespace parssp

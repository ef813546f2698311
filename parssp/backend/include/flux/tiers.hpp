// The default flux: each face takes the cheapest of three tiers that its six cells allow.
//
//     smooth   H = C(f) - |f'(q)| D / 60, with C the central flux and D the fifth difference
//     weak     the same, but each wave's D is what WENO makes of it from its upwind side
//     strong   the Riemann solver of flux/godunov.hpp
//
// Each lane makes its own choice, so its bits do not depend on the rest of its vector. A tier is
// computed only if a lane needs it.
#pragma once
#include "flux/godunov.hpp"
#include "flux/hll.hpp"

namespace parssp {

// A face is strong if a primitive varies in its stencil by more than this share of its scale.
constexpr double STRONG = .7;
// Sound waves belong to a vortex if their pressure is less than this share of rho c times their
// velocity.
constexpr double VORTICAL = .25;

// The waves at a face, by which the smooth and the weak tier damp the central flux.
template <class E, int A>
struct Damping {
  static constexpr int M = E::M, FLOW = M - E::TRACERS;
  const Point<E>& middle;
  V speed[M], fifth[M], damped[M] = {};

  // For smooth data, whose primitives have these fifth differences.
  INLINE Damping(const Point<E>& middle, const V* of_primitives) : middle(middle) {
    E::eigenvalues(Axis<A>{}, middle, speed);
    E::to_waves(Axis<A>{}, middle, of_primitives, fifth);
    const V least = E::least_damping(Axis<A>{}, middle);
    UNROLL for (int k = 0; k < FLOW; k++) {
      const int n = wave<E>(k);
      damped[n] = max(abs(speed[n]), least) * fifth[n];
    }
  }

  // Gives the `lanes` the damping of the weak tier. Those in a `contact` make no new extremum.
  template <class Scheme, class Get>
  INLINE void take_weno(Get get, Mask lanes, Mask contact, double epsilon) {
    const bool limited = any(contact);
    V waves[M][5];
    Primitives<E, 3>::wave_differences(
        get, [&](const V* d, V* out) LAMBDA { E::to_waves(Axis<A>{}, middle, d, out); }, waves);
    const Mask vortical = E::SOUND_PAIR ? is_vortical(waves[0], waves[M - 1]) : Mask{};
    UNROLL for (int k = 0; k < FLOW; k++) {
      const int n = wave<E>(k);
      const V* w = waves[n];
      const Mask forward = speed[n] > 0;
      const V d[4] = {forward ? w[0] : w[4], forward ? w[1] : w[3], w[2], forward ? w[3] : w[1]};
      V nonlinear = Scheme::nonlinear_fifth(d, fifth[n], epsilon);
      if (k == 0 || k == FLOW - 1) nonlinear = vortical ? fifth[n] : nonlinear;
      if (limited && !(E::SOUND_PAIR && (k == 0 || k == FLOW - 1))) {
        const V rise = fma(1. / 60, fifth[n] - nonlinear, Stencil<3>::linear_rise(d));
        nonlinear = contact ? fma(60, rise - monotone(rise, d[1], d[2]), nonlinear) : nonlinear;
      }
      damped[n] = lanes ? abs(speed[n]) * nonlinear : damped[n];
    }
  }

  // Whether the two sound waves hold far less pressure than velocity. They are then no sound but
  // part of a vortex, which WENO would damp at the speed of sound.
  static INLINE Mask is_vortical(const V* backward, const V* forward) {
    auto total = [&](auto part) LAMBDA {
      return ((abs(part(0)) + abs(part(4))) + (abs(part(1)) + abs(part(3)))) + abs(part(2));
    };
    const V pressure = total([&](int n) LAMBDA { return forward[n] + backward[n]; });
    const V velocity = total([&](int n) LAMBDA { return forward[n] - backward[n]; });
    return pressure < VORTICAL * velocity;
  }

  // |f'(q)| D.
  INLINE void of_state(V* out) const { E::state_from_waves(Axis<A>{}, middle, damped, out); }
};

// Without WEAK, every face that is not smooth is strong.
template <class Strong, bool WEAK>
struct Tiers : Strong {
  using E = typename Strong::E;
  using Strong::FLOW, Strong::FLUX, Strong::M;

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    const Point<E> middle = Strong::template middle_of<A>(c, at, get);
    V size[M], fifth[M] = {}, dissipation[M];
    E::sizes(middle, size);
    const Mask wanted = wanted_lanes(get);
    const Mask rough = wanted & (is_rough<E>(get, size, fifth) | beside_slant(c, at));
    Damping<E, A> damping(middle, fifth);
    Mask strong = rough;
    if constexpr (WEAK) {
      if (any(rough)) {
        strong &= is_strong<A>(get, middle, damping.speed) | beside_shock<A>(c, at, middle, STRONG) |
                  beside_slant(c, at);
        if (any(rough & ~strong)) {
          const Mask contact = rough & Strong::template in_contact<A>(get, middle);
          // Where the faces' areas vary, C(f) itself rings at a contact.
          if constexpr (E::CURVED) strong |= contact;
          damping.template take_weno<typename Strong::Scheme>(get, rough, contact, c.epsilon[A]);
        }
      }
    }
    damping.of_state(dissipation);
    UNROLL for (int m = 0; m < FLOW; m++)
      h[m] = fma(-1. / 30, dissipation[m],
                 central<3>([&](int s) LAMBDA { return get(FLUX + m, s); }));
    if (!any(strong)) return;
    V solved[M];
    strong_face<A>(c, at, get, solved);
    UNROLL for (int m = 0; m < FLOW; m++)
      h[m] = strong ? solved[m] : h[m];
  }

  // Whether the waves of the face's mean state, with these speeds, cannot stand for those of the
  // whole stencil. Either a primitive varies too much, or a wave may turn round: one of the two
  // outermost anywhere in the stencil, or any other between the face's own cells.
  template <int A, class Get>
  static INLINE Mask is_strong(Get get, const Point<E>& middle, const V* speed) {
    V per_scale[M], signal[2], most = {}, in_stencil = {}, at_face = {};
    E::per_weak_change(middle, per_scale);
    E::signal(Axis<A>{}, middle, signal);
    UNROLL for (int m = 0; m < FLOW; m++) {
      if (!E::SENSED[m]) continue;
      const V spread = spread_of<3>([&](int s) LAMBDA { return get(m, s); }) * per_scale[m];
      most = max(spread, most);
      if (!E::STEEPENS[A][m]) continue;
      in_stencil = max(spread, in_stencil);
      at_face = max(abs(get(m, 1) - get(m, 0)) * per_scale[m], at_face);
    }
    Mask strong = (most > STRONG) | ~(abs(abs(signal[0]) - signal[1]) >= in_stencil * signal[1]);
    UNROLL for (int k = 0; k < (E::SOUND_PAIR ? 0 : FLOW); k++) {
      const V own = speed[wave<E>(k)];
      strong |= abs(own) < at_face * abs(own - signal[0]);
    }
    return strong;
  }

  // Out of line, so that the other tiers keep their registers.
  template <int A, class Get>
  static NOINLINE void strong_face(const Context<E>& c, long at, Get get, V* h) {
    Strong::template face<A, false>(c, at, get, h);
  }
};

}  // namespace parssp

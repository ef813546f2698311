// The default flux: each face takes the cheapest of three tiers that its six cells allow.
//
//     smooth   H = C(f) - |f'(q)| D / 60, with C the central flux and D the fifth difference
//     weak     the same, but each wave's D is what WENO makes of it from its upwind side
//     strong   the Riemann solver of flux/godunov.hpp
//
// Each lane makes its own choice, so its bits do not depend on the rest of its vector. A tier is
// computed only if a lane needs it.
#pragma once
#include "pointwise/flux/godunov.hpp"

namespace parssp {

// The faces that are strong whatever their data. A background's own jumps do not show in the
// perturbations of it.
template <int A, class E>
INLINE Mask must_be_strong(const Context<E>& c, long at) {
  return face_above<A>(c, at).is_beside_slant() | (E::BALANCED ? is_steep<A, 3>(c, at) : Mask{});
}

// The least speed that a wave counts as having in the damping of smooth data. Shear that runs along
// a face would otherwise not be damped across it, and in a rotating flow its noise would grow. The
// time step allows for the speed of sound, and for twice that of the flow, shared among the other
// axes, times the cells' `aspect`: their width across the face over their longest.
template <class E, int A>
INLINE V least_damping(const Point<E>& middle, V aspect) {
  V speeds[2];
  E::flow_and_sound(Axis<A>{}, middle, speeds);
  const auto [flow, sound] = speeds;
  constexpr double SHARE = E::D > 2 ? 1 : 2;
  return SHEAR_DAMPING * min(flow, Metric<E>::ROTATES ? max(sound, SHARE * aspect * flow) : sound);
}

// The waves at a face, by which the smooth and the weak tier damp the central flux.
template <class E, int A>
struct Damping {
  static constexpr int M = E::M, FLOW = M - E::TRACERS;
  const Point<E>& middle;
  V speed[M], fifth[M], damped[M] = {};

  // For smooth data, whose primitives have these fifth differences.
  INLINE Damping(const Point<E>& middle, const V* of_primitives, V aspect = V{}) : middle(middle) {
    E::eigenvalues(Axis<A>{}, middle, speed);
    E::to_waves(Axis<A>{}, middle, of_primitives, fifth);
    const V least = least_damping<E, A>(middle, aspect);
    UNROLL for (int k = 0; k < FLOW; k++) {
      const int n = wave<E>(k);
      damped[n] = max(abs(speed[n]), least) * fifth[n];
    }
  }

  // Gives the `lanes` the damping of the weak tier. `waves` are the differences of the waves, and
  // `upwind(n)` is the wave n as WENO sees it from its upwind side.
  template <class Upwind>
  INLINE void take_weno(Mask lanes, const V (*waves)[5], Upwind upwind) {
    const Mask vortical = E::SOUND_PAIR ? is_vortical(waves[0], waves[M - 1]) : Mask{};
    UNROLL for (int k = 0; k < FLOW; k++) {
      const int n = wave<E>(k);
      const auto side = upwind(n);
      const V* d = side.d;
      const V linear = fma(-2, d[0], fma(11, d[1], fma(24, d[2], -3 * d[3])));
      V nonlinear = fifth[n] + fma(-60, side.rise, linear);
      if (k == 0 || k == FLOW - 1) nonlinear = vortical ? fifth[n] : nonlinear;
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
  using Scheme = typename Strong::Scheme;
  using Strong::FLOW, Strong::FLUX, Strong::M;
  static constexpr FluxKind KIND = FluxKind::TIERED;

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    const Point<E> middle = Strong::template middle_of<A>(c, at, get);
    V size[M], fifth[M] = {};
    E::sizes(middle, size);
    const Mask forced = must_be_strong<A>(c, at);
    const Mask rough = wanted_lanes(get) & (is_rough<E>(get, size, fifth) | forced);
    Damping<E, A> damping(middle, fifth);
    if (any(rough)) {
      Mask strong = rough, contact = {};
      if constexpr (WEAK) {
        contact = rough & Strong::template in_contact<A>(get, middle);
        // Where the faces' areas vary, C(f) itself rings at a contact.
        strong &= is_strong<A>(get, middle, damping.speed) | forced |
                  beside_shock<A>(c, at, middle, STRONG) | (Metric<E>::ROTATES ? contact : Mask{});
      }
      if (any(strong)) {
        V mixed[M];
        with_strong<A>(c, at, get, rough, strong, mixed);
        UNROLL for (int m = 0; m < FLOW; m++)
          h[m] = mixed[m];
        return;
      }
      if constexpr (WEAK) {
        V waves[M][5];
        Strong::wave_differences(
            get, [&](const V* d, V* out) LAMBDA { E::to_waves(Axis<A>{}, middle, d, out); },
            waves);
        damping.take_weno(rough, waves, [&](int n) LAMBDA {
          Upwinded<Scheme> side(waves[n], damping.speed[n] > 0, V{}, c.epsilon[A]);
          if (any(contact)) side.make_monotone(contact);
          return side;
        });
      }
    }
    damped_central(get, damping, h);
  }

  // The same for a vector with `strong` lanes, whose reconstruction serves the weak ones too. It is
  // out of line, so that the other tiers keep their registers.
  template <int A, class Get>
  static NOINLINE void with_strong(const Context<E>& c, long at, Get get, Mask rough, Mask strong,
                                   V* h) {
    typename Strong::Reconstruction found;
    V solved[M], fifth[M] = {};
    Strong::template solve<A, false>(c, at, InLanes<Get>{get, strong}, found, solved);
    const Point<E> middle = Strong::template middle_of<A>(c, at, get);
    UNROLL for (int m = 0; m < FLOW; m++)
      fifth[m] = Differences<3>([&](int s) LAMBDA { return get(m, s); }).fifth;
    Damping<E, A> damping(middle, fifth);
    if (WEAK && any(rough & ~strong))
      damping.take_weno(rough, found.waves, [&](int n) LAMBDA {
        return Upwinded<Scheme>::choose(damping.speed[n] > 0, found.sides[0][n], found.sides[1][n]);
      });
    damped_central(get, damping, h);
    UNROLL for (int m = 0; m < FLOW; m++)
      h[m] = strong ? solved[m] : h[m];
  }

  // Twice C(f) - |f'(q)| D / 60.
  template <int A, class Get>
  static INLINE void damped_central(Get get, const Damping<E, A>& damping, V* h) {
    V dissipation[M];
    damping.of_state(dissipation);
    UNROLL for (int m = 0; m < FLOW; m++)
      h[m] = fma(-1. / 30, dissipation[m],
                 central<3>([&](int s) LAMBDA { return get(FLUX + m, s); }));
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
};

}  // namespace parssp

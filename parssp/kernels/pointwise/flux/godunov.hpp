// A Riemann solver at high order. WENO reconstructs the waves of the primitives w on each side of
// the face, as a finite-volume scheme would. With C the central reconstruction,
//
//     H = Riemann(lower, upper) + smoothness * (C(f) - f(C(w)))
//
// In smooth data the Riemann flux tends to f(C(w)), so H has the order of C(f). The last term
// vanishes where f is linear in w, as across a contact, which is thus carried by plain WENO.
#pragma once
#include "pointwise/flux/waves.hpp"
#include "pointwise/flux/weno.hpp"
#include "pointwise/riemann/hll.hpp"

namespace parssp {

// Whether a shock runs along the face: the flow converges across either of its cells, along another
// axis, by more than a `share` of the sound speed. A solver that keeps contacts lets the rows of
// such a shock drift apart (the carbuncle of Quirk 1994), so these faces take HLL. It reads one
// layer of corner ghosts.
template <int A, class E>
INLINE Mask beside_shock(const Context<E>& c, long at, const Point<E>& middle, double share) {
  Mask found = {};
  for_axes<E::D>([&](auto axis) LAMBDA {
    if constexpr (axis.value != A) {
      V signal[2], before[2], after[2];
      E::signal(axis, middle, signal);
      UNROLL for (int s = 0; s < 2; s++) {
        E::cell_signal(axis, c.point(at + s * c.stride[A] - c.stride[axis.value]), before);
        E::cell_signal(axis, c.point(at + s * c.stride[A] + c.stride[axis.value]), after);
        found |= before[0] - after[0] > share * signal[1];
      }
    }
  });
  return found;
}

template <class Equation, class Weights, class Solver, bool LOW_MACH>
struct Godunov : Primitives<Equation, Weights::GHOST> {
  using E = Equation;
  using Scheme = Weights;
  using Base = Primitives<E, Scheme::GHOST>;
  using Base::FLOW, Base::FLUX, Base::GHOST, Base::M, Base::with_perturbations;
  static constexpr FluxKind KIND = FluxKind::RIEMANN;
  static constexpr int WIDTH = 2 * GHOST - 1;

  // The variables that are reconstructed: the waves' amplitudes. But in hypersonic flow the waves
  // all move alike and their eigenvectors are nearly parallel, so there the primitives serve as
  // they are.
  template <int A>
  struct Basis {
    const Point<E>& point;
    Mask hypersonic = {};
    bool mixed;

    INLINE Basis(const Point<E>& point, Mask lanes) : point(point) {
      V here[2], signal[2];
      E::signal(Axis<A>{}, point, here);
      for_axes<E::D>([&](auto axis) LAMBDA {
        E::signal(axis, point, signal);
        hypersonic |= abs(signal[0]) > HYPERSONIC * here[1];
      });
      hypersonic &= lanes;
      mixed = any(hypersonic);
    }

    INLINE void to_waves(const V* change, V* out) const {
      E::to_waves(Axis<A>{}, point, change, out);
      if (SELDOM(mixed)) {
        UNROLL for (int m = 0; m < FLOW; m++)
          out[wave<E>(m)] = hypersonic ? change[m] : out[wave<E>(m)];
      }
    }

    INLINE void from_waves(const V* waves, V* out) const {
      E::from_waves(Axis<A>{}, point, waves, out);
      if (SELDOM(mixed)) {
        UNROLL for (int m = 0; m < FLOW; m++)
          out[m] = hypersonic ? waves[wave<E>(m)] : out[m];
      }
    }
  };

  // How much of its slope the cell s gives up, because it lies in a strong shock that hardly moves:
  // one whose own wave turns round. Such a shock otherwise sheds ripples each time that it crosses
  // a cell (Colella and Woodward 1984).
  template <int A, class Get>
  static INLINE V flattening(Get get, const Point<E>& middle, int s) {
    const Point<E> cells[2] = {with_perturbations(middle, get, s - 1),
                               with_perturbations(middle, get, s + 1)};
    V face[2], before[2], after[2];
    E::signal(Axis<A>{}, middle, face);
    E::signal(Axis<A>{}, cells[0], before);
    E::signal(Axis<A>{}, cells[1], after);
    const V excess = fma(-FLATTEN_FROM, face[1], before[0] - after[0]);
    if (!SELDOM(any(excess > 0))) return V{};
    // The shock's own wave runs toward the side with the lower impedance. The opposite one turns
    // round in any strong shock, however fast.
    // Equal impedances, as in a mirror image, allow both, so rounding must not decide between them.
    V lower = before[1], upper = after[1];
    if constexpr (constexpr int DENSITY = E::PRIMITIVE_DENSITY; DENSITY >= 0)
      lower *= cells[0].w[DENSITY], upper *= cells[1].w[DENSITY];
    constexpr double ALIKE = 1 - 100 * NOISE;
    const Mask rightward =
        (before[0] + before[1] > 0) & (after[0] + after[1] < 0) & (lower >= ALIKE * upper);
    const Mask leftward =
        (before[0] - before[1] > 0) & (after[0] - after[1] < 0) & (upper >= ALIKE * lower);
    const Mask turns = rightward | leftward;
    return turns & (excess > 0) ? min(excess / face[1], splat(MOST_FLATTENED)) : V{};
  }

  // What WENO makes of the waves on both sides of a face.
  struct Reconstruction {
    V waves[M][WIDTH];
    Upwinded<Scheme> sides[2][M];
  };

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    Reconstruction found;
    solve<A, true>(c, at, get, found, h);
  }

  // Lanes that are not wanted are still reconstructed, and always in waves. With SIZED, WENO's
  // epsilon follows the size of the data, which only smooth faces need.
  template <int A, bool SIZED, class Get>
  static INLINE void solve(const Context<E>& c, long at, Get get, Reconstruction& found, V* h) {
    // 1. Reconstruct the waves on both sides of the face.
    const Point<E> middle = Base::template middle_of<A>(c, at, get);
    const Basis<A> basis(middle, wanted_lanes(get));
    const Mask contact = Base::template in_contact<A>(get, middle);
    V centre[M] = {}, rise[2][M] = {}, change[2][M];
    Base::wave_differences(
        get, [&](const V* d, V* out) LAMBDA { basis.to_waves(d, out); }, found.waves);
    if constexpr (SIZED) basis.to_waves(middle.w, centre);
    auto for_sides = [&](auto body) LAMBDA {
      UNROLL for (int k = 0; k < FLOW; k++) {
        UNROLL for (int s = 0; s < 2; s++)
          body(found.sides[s][wave<E>(k)], s, wave<E>(k));
      }
    };
    for_sides([&](auto& side, int s, int n) LAMBDA {
      side = {found.waves[n], s ? Mask{} : ~Mask{}, centre[n], c.epsilon[A]};
    });
    if (any(contact)) for_sides([&](auto& side, int, int) LAMBDA { side.make_monotone(contact); });
    for_sides([&](auto& side, int s, int n) LAMBDA { rise[s][n] = side.rise; });
    Point<E> sides[2];
    UNROLL for (int s = 0; s < 2; s++) {
      basis.from_waves(rise[s], change[s]);
      sides[s] = with_perturbations(middle, get, s);
    }
    if constexpr (E::DENSITY >= 0)
      if (const Mask steep = is_steep<A, GHOST>(c, at); SELDOM(any(steep)))
        restrain<A>(get, steep, sides, change);
    if constexpr (LOW_MACH) at_low_mach<A>(c, get, middle, change);
    UNROLL for (int s = 0; s < 2; s++) {
      const V kept = basis.hypersonic ? splat(1) : 1 - flattening<A>(get, middle, s);
      UNROLL for (int m = 0; m < FLOW; m++)
        sides[s].w[m] += (s ? -kept : kept) * change[s][m];
    }
    const Mask usable[2] = {is_usable<A>(sides[0]), is_usable<A>(sides[1])};
    if (SELDOM(any(~(usable[0] & usable[1])))) {
      UNROLL for (int s = 0; s < 2; s++) {
        const Point<E> own = with_perturbations(middle, get, s);
        UNROLL for (int m = 0; m < FLOW; m++)
          sides[s].w[m] = usable[s] ? sides[s].w[m] : own.w[m];
      }
    }

    // 2. Solve the Riemann problem, and correct its flux.
    const Fan<E, A> fan = Solver::template solve<A>(sides[0], sides[1], middle, h);
    if constexpr (Solver::KEEPS_CONTACTS) fall_back(c, at, middle, fan, h);
    correct<A>(c, at, get, middle, h);
  }

  // Replaces a sharper solver's flux by HLL beside a shock or a slanted surface, and where its
  // waves are out of order.
  template <int A>
  static INLINE void fall_back(const Context<E>& c, long at, const Point<E>& middle,
                               const Fan<E, A>& fan, V* h) {
    const Mask plain = beside_shock<A>(c, at, middle, CONVERGING) |
                       face_above<A>(c, at).is_beside_slant() | ~fan.ordered;
    if (!SELDOM(any(plain))) return;
    V blunt[M];
    fan.hll(blunt);
    UNROLL for (int m = 0; m < M; m++)
      h[m] = plain ? blunt[m] : h[m];
  }

  // Where the density is `steep`, the waves of heavy cells come out far too large for light ones.
  // So a face gets at most twice its cell's density, and the rest stays between its two cells.
  // Where the two collide at more than Mach 10, a heavy cell takes only a light one's share of the
  // jump, since the inflow's velocity on its face would trap a shock inside it.
  template <int A, class Get>
  static INLINE void restrain(Get get, Mask steep, const Point<E>* cells, V (*change)[M]) {
    V reach[2] = {splat(1), splat(1)}, signal[2][2];
    if constexpr (constexpr int R = E::PRIMITIVE_DENSITY; R >= 0 && !E::MAY_DRY) {
      UNROLL for (int s = 0; s < 2; s++)
        E::signal(Axis<A>{}, cells[s], signal[s]);
      UNROLL for (int s = 0; s < 2; s++) {
        const V share = min(STEEP * cells[1 - s].w[R] / cells[s].w[R], splat(1));
        reach[s] = signal[0][0] - signal[1][0] > HYPERSONIC * signal[s][1] ? share : reach[s];
      }
    }
    UNROLL for (int m = 0; m < FLOW; m++) {
      const bool density = m == E::PRIMITIVE_DENSITY;
      const V jump = get(m, 1) - get(m, 0);
      const V lower =
          density ? min(change[0][m], cells[0].w[m]) : minmod(change[0][m], reach[0] * jump);
      const V upper =
          density ? max(change[1][m], -cells[1].w[m]) : minmod(change[1][m], reach[1] * jump);
      change[0][m] = steep ? lower : change[0][m];
      change[1][m] = steep ? upper : change[1][m];
    }
  }

  // Turns the Riemann flux `h` into twice H. The part of the flux that a source balances always
  // gets that source's linear stencil.
  template <int A, class Get>
  static INLINE void correct(const Context<E>& c, long at, Get get, const Point<E>& middle, V* h) {
    V size[M], frozen[M] = {}, balanced = {};
    if constexpr (E::BALANCED) {
      // At the mean perturbation, the source's coefficient is exactly that of a state at rest.
      auto mean = [&](int m, int) LAMBDA { return .5 * (get(m, 0) + get(m, 1)); };
      E::face_balance(Axis<A>{}, with_perturbations(middle, mean, 0), frozen);
      balanced = face_above<A>(c, at).balanced_sum() - 2 * E::balanced_field(middle);
    }
    UNROLL for (int m = 0; m < FLOW; m++)
      h[m] = E::BALANCED ? fma(frozen[m], balanced, h[m] + h[m]) : h[m] + h[m];
    E::sizes(middle, size);
    const V share = smoothness<E, GHOST>(get, size);
    if (!any(wanted_lanes(get) & (share > 0))) return;
    auto reconstructed = [&](int m, int) LAMBDA {
      return .5 * central<GHOST>([&](int s) LAMBDA { return get(m, s); });
    };
    V flux[M];
    E::face_flux(Axis<A>{}, with_perturbations(middle, reconstructed, 0), flux);
    UNROLL for (int m = 0; m < FLOW; m++) {
      V rest = central<GHOST>([&](int s) LAMBDA { return get(FLUX + m, s); }) - 2 * flux[m];
      if constexpr (E::BALANCED) rest = fma(-frozen[m], balanced, rest);
      // C(w) may lie where the flux has no value.
      h[m] = (share > 0) & (abs(rest) < HUGE_VAL) ? fma(share, rest, h[m]) : h[m];
    }
  }

  // Whether the flow's bounds hold, and the waves have a speed.
  template <int A>
  static INLINE Mask is_usable(const Point<E>& point) {
    V bound[E::BOUNDS + 1], signal[2];
    E::face_bounds(point, bound);
    E::signal(Axis<A>{}, point, signal);
    Mask good = signal[1] >= 0;
    UNROLL for (int b = 0; b < E::BOUNDS; b++)
      good &= bound[b] > 0 || (!E::STRICT[b] && bound[b] == 0);
    return good;
  }

  // After Thornber et al. (2008): in slow flow, scale the jump in normal velocity by the Mach
  // number. That is unstable with characteristic variables, so the primitives are reconstructed as
  // they are.
  template <int A, class Get>
  static INLINE void at_low_mach(const Context<E>& c, Get get, const Point<E>& middle,
                                 V (*change)[M]) {
    constexpr int PRESSURE = E::MOMENTA + 1;
    V signal[2], fastest = {}, lowest = get(PRESSURE, 0), highest = lowest;
    UNROLL for (int s = 1 - GHOST; s <= GHOST; s++) {
      V square = {};
      UNROLL for (int m = 1; m < PRESSURE; m++)
        square += get(m, s) * get(m, s);
      fastest = max(fastest, square);
      lowest = min(lowest, get(PRESSURE, s));
      highest = max(highest, get(PRESSURE, s));
    }
    E::signal(Axis<A>{}, middle, signal);
    const V stiffness = middle.w[0] * signal[1] * signal[1];
    const V mach =
        max(sqrt(fastest) / signal[1], MACH_PER_PRESSURE * (highest - lowest) / stiffness);
    const Mask slow = mach < SLOW;
    if (!any(slow)) return;
    UNROLL for (int m = 0; m < FLOW; m++) {
      V difference[WIDTH];
      UNROLL for (int n = 0; n < WIDTH; n++)
        difference[n] = get(m, n + 2 - GHOST) - get(m, n + 1 - GHOST);
      V lower = Upwinded<Scheme>(difference, ~Mask{}, middle.w[m], c.epsilon[A]).rise;
      V upper = Upwinded<Scheme>(difference, Mask{}, middle.w[m], c.epsilon[A]).rise;
      if (m == 1 + A) {
        const V closing = .5 * (1 - mach) * (difference[GHOST - 1] - (lower + upper));
        lower += closing;
        upper += closing;
      }
      change[0][m] = slow ? lower : change[0][m];
      change[1][m] = slow ? upper : change[1][m];
    }
  }
};

}  // namespace parssp

// The alternative WENO flux (Jiang, Shu and Zhang 2013): interpolate the state to each side of the
// face, solve a Riemann problem there, and add the terms in f'' and f'''' that high order needs:
//
//     H = Riemann(lower, upper) + smoothness * flux_correction(f)
//
// What is interpolated are the wave amplitudes of the primitive variables, less their offsets if
// the equation keeps a state at rest. The correction is switched off at jumps.
//
// With HYBRID, a face in smooth data takes the linear limit of this scheme, which needs neither
// weights nor a solver: H = central(f) - |f'(q)| (fifth difference of q) / 60. Each lane makes its
// own choice, so its bits do not depend on the rest of its vector.
//
// A Solver has `solve<A>(c, at, lower, upper, middle, out)`, with points that hold primitives.
#pragma once
#include "operator.hpp"
#include "reconstruction/weno.hpp"
#include "smoothness.hpp"

namespace parssp {

template <class E, class Scheme, class Solver, bool HYBRID, bool LOW_MACH>
struct Aweno {
  static constexpr int M = E::M, GHOST = Scheme::GHOST, WIDTH = 2 * GHOST - 1;
  static constexpr int FLUX = M, FIELDS = 2 * M, FLOW = M - E::TRACERS;
  using Terms = Operator<E, GHOST, false>;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    const Point<E> point = c.point(at);
    E::departures(point, fields);
    E::flux(Axis<A>{}, point, fields + FLUX);
  }

  // The face's coefficients, and the mean of the primitives beside it.
  template <int A, class Get>
  static INLINE Point<E> middle_of(const Context<E>& c, long at, Get get) {
    Point<E> middle = c.place(at);
    UNROLL for (int g = 0; g < E::GIVEN; g++)
      middle.given[g] = interpolated_coefficient<GHOST>(
          [&](int s) LAMBDA { return c.place(at + s * c.stride[A]).given[g]; });
    const Point<E> cells[2] = {cell(c, at, get, 0), cell(c, at + c.stride[A], get, 1)};
    UNROLL for (int m = 0; m < M; m++)
      middle.w[m] = .5 * (cells[0].w[m] + cells[1].w[m]);
    return middle;
  }

  // A point with the departures of the cell s, plus its own offsets.
  template <class Get>
  static INLINE Point<E> with_departures(Point<E> point, Get get, int s) {
    V offsets[M];
    if constexpr (E::BALANCED) E::offsets(point, offsets);
    UNROLL for (int m = 0; m < M; m++)
      point.w[m] = E::BALANCED ? get(m, s) + offsets[m] : get(m, s);
    return point;
  }

  template <class Get>
  static INLINE Point<E> cell(const Context<E>& c, long at, Get get, int s) {
    return with_departures(c.place(at), get, s);
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    if constexpr (HYBRID) {
      auto linear = [&](const Point<E>& middle, const V* fifth) LAMBDA {
        V dissipation[M];
        E::upwinding(Axis<A>{}, middle, fifth, dissipation);
        UNROLL for (int m = 0; m < M; m++)
          h[m] = fma(-1. / 30, dissipation[m],
                     central<3>([&](int s) LAMBDA { return get(FLUX + m, s); }));
      };
      hybrid<A>(c, at, get, h, linear, [&](V* out) LAMBDA { apart<A>(c, at, get, out); });
    } else {
      nonlinear<A>(c, at, get, h);
    }
  }

  // Chooses a flux for each lane. `linear(middle, fifth differences)` writes that of smooth data to
  // `h`, and `weno(out)` gives that of rough data. Each is called only if a lane needs it.
  template <int A, class Get, class Linear, class Nonlinear>
  static INLINE void hybrid(const Context<E>& c, long at, Get get, V* h, Linear linear,
                            Nonlinear weno) {
    const Point<E> middle = middle_of<A>(c, at, get);
    V size[M], fifth[M], sharp[M];
    E::sizes(middle, size);
    Mask rough = beside_slant(c, at);
    UNROLL for (int m = 0; m < M; m++) {
      const Differences differences([&](int s) LAMBDA { return get(m, s); });
      if (E::SENSED[m]) rough |= differences.rough(size[m]);
      fifth[m] = differences.fifth;
    }
    const Mask wanted = wanted_lanes(get);
    const bool smooth = any(wanted & ~rough);
    if (smooth) linear(middle, fifth);
    if (!any(wanted & rough)) return;
    weno(sharp);
    UNROLL for (int m = 0; m < M; m++)
      h[m] = smooth ? (rough ? sharp[m] : h[m]) : sharp[m];
  }

  // Out of line, so that the smooth faces keep their registers.
  template <int A, class Get>
  static NOINLINE void apart(const Context<E>& c, long at, Get get, V* h) {
    nonlinear<A>(c, at, get, h);
  }

  // The variables that are interpolated: the waves' amplitudes. But in hypersonic flow the waves
  // all move alike and their eigenvectors are nearly parallel, so there the primitives serve as
  // they are.
  template <int A>
  struct Basis {
    static constexpr double HYPERSONIC = 10;
    const Point<E>& point;
    Mask hypersonic = {};
    bool mixed;
    V unit[M];

    INLINE explicit Basis(const Point<E>& point) : point(point) {
      V here[2], signal[2];
      E::signal(Axis<A>{}, point, here);
      for_axes<E::D>([&](auto axis) LAMBDA {
        E::signal(axis, point, signal);
        hypersonic |= abs(signal[0]) > HYPERSONIC * here[1];
      });
      mixed = any(hypersonic);
      UNROLL for (int m = 0; m < M; m++)
        unit[m] = splat(1);
      if constexpr (E::WAVES_ALIKE) E::sizes(point, unit);
    }

    // The primitive that takes a wave's place: tracers in the middle, and the velocities in an
    // order that makes no axis special.
    static constexpr int in(int m) {
      if (!E::WAVES_ALIKE) return m;
      if (m >= FLOW / 2 && m < FLOW / 2 + E::TRACERS) return FLOW + m - FLOW / 2;
      m -= m < FLOW / 2 ? 0 : E::TRACERS;
      if (E::MOMENTA == 3 && m >= 1 && m <= 3)
        return m == 2 ? 1 + A : m == 1 ? 1 + (A == 0) : 3 - (A == 2);
      return m == 1 ? 1 + A : m == 1 + A ? 1 : m;
    }

    INLINE void to_waves(const V* change, V* out) const {
      E::to_waves(Axis<A>{}, point, change, out);
      if (SELDOM(mixed)) {
        UNROLL for (int m = 0; m < M; m++)
          out[m] = hypersonic ? change[in(m)] / unit[in(m)] : out[m];
      }
    }

    INLINE void from_waves(const V* waves, V* out) const {
      E::from_waves(Axis<A>{}, point, waves, out);
      if (SELDOM(mixed)) {
        UNROLL for (int m = 0; m < M; m++)
          out[in(m)] = hypersonic ? waves[m] * unit[in(m)] : out[in(m)];
      }
    }
  };

  // How much of its slope the cell s gives up, because it lies in a strong shock that hardly moves:
  // one whose own wave turns round. Such a shock otherwise sheds ripples each time that it crosses
  // a cell (Colella and Woodward 1984).
  template <int A, class Get>
  static INLINE V flattening(Get get, const Point<E>& middle, int s) {
    V face[2], before[2], after[2];
    E::signal(Axis<A>{}, middle, face);
    E::signal(Axis<A>{}, with_departures(middle, get, s - 1), before);
    E::signal(Axis<A>{}, with_departures(middle, get, s + 1), after);
    const V excess = fma(-.2, face[1], before[0] - after[0]);
    if (!SELDOM(any(excess > 0))) return V{};
    // The shock's own wave runs toward the side with the lower sound speed. The opposite one turns
    // round in any strong shock, however fast.
    const Mask rightward =
        (before[0] + before[1] > 0) & (after[0] + after[1] < 0) & (before[1] >= after[1]);
    const Mask leftward =
        (before[0] - before[1] > 0) & (after[0] - after[1] < 0) & (before[1] <= after[1]);
    const Mask turns = rightward | leftward;
    return turns & (excess > 0) ? min(excess / face[1], splat(.75)) : V{};
  }

  template <int A, class Get>
  static INLINE void nonlinear(const Context<E>& c, long at, Get get, V* h) {
    // 1. Interpolate the waves to both sides of the face.
    const Point<E> middle = middle_of<A>(c, at, get);
    const Basis<A> basis(middle);
    V waves[M][WIDTH], centre[M], rise[2][M], change[2][M];
    UNROLL for (int n = 0; n < WIDTH; n++) {
      V difference[M], projected[M];
      UNROLL for (int m = 0; m < M; m++)
        difference[m] = get(m, n + 2 - GHOST) - get(m, n + 1 - GHOST);
      basis.to_waves(difference, projected);
      UNROLL for (int m = 0; m < M; m++)
        waves[m][n] = projected[m];
    }
    basis.to_waves(middle.w, centre);
    Roughness roughness[M];
    UNROLL for (int m = 0; m < M; m++)
      roughness[m] = Scheme::interpolate(centre[m], waves[m], c.epsilon[A], rise[0][m], rise[1][m]);
    Point<E> sides[2];
    UNROLL for (int s = 0; s < 2; s++) {
      basis.from_waves(rise[s], change[s]);
      sides[s] = with_departures(middle, get, s);
    }
    if constexpr (LOW_MACH) at_low_mach<A>(c, get, middle, change);
    UNROLL for (int s = 0; s < 2; s++) {
      const V kept = basis.hypersonic ? splat(1) : 1 - flattening<A>(get, middle, s);
      UNROLL for (int m = 0; m < M; m++)
        sides[s].w[m] += (s ? -kept : kept) * change[s][m];
    }
    const Mask usable[2] = {is_usable<A>(sides[0]), is_usable<A>(sides[1])};
    if (SELDOM(any(~(usable[0] & usable[1])))) {
      UNROLL for (int s = 0; s < 2; s++) {
        const Point<E> own = with_departures(middle, get, s);
        UNROLL for (int m = 0; m < M; m++)
          sides[s].w[m] = usable[s] ? sides[s].w[m] : own.w[m];
      }
    }

    // 2. Solve the Riemann problem.
    Solver::template solve<A>(c, at, sides[0], sides[1], middle, h);

    // 3. Correct. The part of the flux that a source balances gets that source's linear stencil.
    V frozen[M] = {}, correction[M], smoothness[M];
    if constexpr (E::BALANCED) {
      // At the mean departure, the source's coefficient is exactly that of a state at rest.
      auto mean = [&](int m, int) LAMBDA { return .5 * (get(m, 0) + get(m, 1)); };
      E::face_balance(Axis<A>{}, with_departures(middle, mean, 0), frozen);
    }
    auto unbalanced = [&](int m) LAMBDA {
      return [&, m](int s) LAMBDA {
        if constexpr (!E::BALANCED) return get(FLUX + m, s);
        return get(FLUX + m, s) - frozen[m] * Terms::template balanced_field<A>(c, at, s);
      };
    };
    // Amplitudes in unknown units cannot be added, so each flux then judges itself. But in
    // hypersonic flow, where the pressure is a small difference of them, all must be corrected
    // alike.
    V least = splat(1);
    UNROLL for (int m = 0; m < M; m++) {
      smoothness[m] = E::WAVES_ALIKE ? total(roughness).smoothness()
                                     : roughness_of(unbalanced(m), c.epsilon[A]).smoothness();
      least = min(least, smoothness[m]);
    }
    UNROLL for (int m = 0; m < M; m++) {
      auto flux = unbalanced(m);
      if (!E::WAVES_ALIKE) smoothness[m] = basis.hypersonic ? least : smoothness[m];
      correction[m] = flux_correction<GHOST>(flux);
      if (m >= FLOW) {  // A tracer that is rough by itself follows the correction of the mass.
        const V carried = middle.w[m] * correction[0];
        correction[m] =
            fma(roughness[FLOW / 2 + m - FLOW].smoothness(), correction[m] - carried, carried);
      }
      h[m] = fma(smoothness[m], correction[m], h[m] + h[m]);
      if constexpr (E::BALANCED)
        h[m] = fma(frozen[m],
                   Terms::template balanced_face<A>(c, at) - 2 * E::balanced_field(middle), h[m]);
    }
  }

  // Whether the flow's bounds hold, and the waves have a speed.
  template <int A>
  static INLINE Mask is_usable(const Point<E>& point) {
    V bound[E::BOUNDS + 1], signal[2];
    E::face_bounds(point, bound);
    E::signal(Axis<A>{}, point, signal);
    Mask good = signal[1] >= 0;
    UNROLL for (int b = 0; b < E::FLOW_BOUNDS; b++)
      good &= bound[b] > 0 || (!E::STRICT[b] && bound[b] == 0);
    return good;
  }

  // Of the flow's waves, which the tracers' lie amid. Those that mirror each other are listed from
  // the two ends, and are added first for symmetry's sake.
  static INLINE Roughness total(const Roughness* roughness) {
    Roughness sum = FLOW % 2 ? roughness[FLOW / 2 + E::TRACERS] : Roughness{};
    UNROLL for (int m = 0; m < FLOW / 2; m++)
      sum = sum + (roughness[m] + roughness[M - 1 - m]);
    return sum;
  }

  template <class Value>
  static INLINE Roughness roughness_of(Value value, double epsilon) {
    V lower[WIDTH], upper[WIDTH];
    UNROLL for (int n = 0; n < WIDTH; n++) {
      lower[n] = value(n + 1 - GHOST);
      upper[n] = value(GHOST - n);
    }
    return {stencil_of<GHOST>(lower), stencil_of<GHOST>(upper), epsilon};
  }

  // After Thornber et al. (2008): in slow flow, scale the jump in normal velocity by the Mach
  // number. That is unstable with characteristic variables, so the primitives are interpolated as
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
    const V mach = max(sqrt(fastest) / signal[1], 14 * (highest - lowest) / stiffness);
    const Mask slow = mach < .3;
    if (!any(slow)) return;
    UNROLL for (int m = 0; m < M; m++) {
      V difference[WIDTH], lower, upper;
      UNROLL for (int n = 0; n < WIDTH; n++)
        difference[n] = get(m, n + 2 - GHOST) - get(m, n + 1 - GHOST);
      Scheme::interpolate(middle.w[m], difference, c.epsilon[A], lower, upper);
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

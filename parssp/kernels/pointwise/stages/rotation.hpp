// The numerical flux on a curvilinear grid.
//
// A face takes the numerical flux of a box, in its own frame, times its area. That flux is given
//
//     g = [S . f - (S - S_face) . f_face] / |S_face|
//
// as the flux in each cell of its stencil. In a free stream g is uniform, so H = S_face . f
// whatever the weights of WENO are; and in smooth flow, H tends to the central flux of S . f.
#pragma once
#include "pointwise/flux/tiers.hpp"
#include "pointwise/frame.hpp"

namespace parssp {

// `Flux` is a numerical flux for Rotated<E>, or a linear one for E itself.
template <class E, class Flux, bool DOT>
struct Rotation {
  using Seen = Rotated<E>;
  static constexpr bool LINEAR = Flux::KIND == FluxKind::CENTRED || Flux::KIND == FluxKind::COMPACT;
  static constexpr bool SPLIT = Flux::KIND == FluxKind::SPLIT, RIEMANN = !LINEAR && !SPLIT;
  static constexpr bool BALANCED = E::BALANCED && !DOT;
  // The derived fields of `Flux` are the variables, the fluxes and, if it is split, the speed.
  // S follows them.
  static constexpr int M = E::M, D = E::D, G = E::REACH, FLOW = M - E::TRACERS;
  static constexpr int FLUX = M, SPEED = 2 * M, VECTOR = Flux::FIELDS, FIELDS = LINEAR ? 0 : D;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    if constexpr (LINEAR) {
      Flux::template derive<A>(c, at, fields);
    } else {
      const Point<E> point = c.point(at);
      V* vector = fields + VECTOR;
      E::cell_vector(Axis<A>{}, point, vector);
      contravariant_flux<DOT>(Axis<A>{}, c, at, fields + FLUX);
      if constexpr (RIEMANN) E::perturbations(point, fields);
      if constexpr (SPLIT) {
        DOT ? c.rate(at, fields) : E::level(point, fields);
        E::speed_along(point, vector, fields + SPEED);
        fields[SPEED] = max(splat(c.least_speed[A]), fields[SPEED] / sqrt(dot<D>(vector, vector)));
      }
    }
  }

  // Gives LINES fluxes. `treat(context, flux, h)` makes them from `flux(h)`, in the face's frame.
  template <int A, int LINES, class Get, class Treat>
  static INLINE void face(const Context<E>& c, long at, Get get, Treat treat, V* h) {
    if constexpr (LINEAR && !E::MAY_DRY) {
      Flux::template face<A>(c, at, get, h);
    } else if constexpr (Flux::KIND == FluxKind::TIERED && !E::MAY_DRY) {
      smooth_or_rotated<A>(c, at, get, treat, h);
    } else {
      rotated<A, LINES>(c, at, get, treat, h);
    }
  }

  // Calls body(the context in the face's frame), and restores the COUNT fluxes that it puts in `h`.
  template <int A, int COUNT, class Body>
  static INLINE void in_frame(const Context<E>& c, long at, V* h, Body body) {
    V vector[D];
    face_above<A>(c, at).vector(vector);
    in_frame<A, COUNT>(c, at, vector, h, body);
  }

 private:
  template <int A, int COUNT, class Body>
  static INLINE void in_frame(const Context<E>& c, long at, const V* vector, V* h, Body body) {
    const Frame<E> frame(Axis<A>{}, c, at, vector);
    body(Context<Seen>(Axis<A>{}, c, at, frame));
    UNROLL for (int line = 0; line < COUNT; line += M)
      frame.restore(h + line);
  }

  template <int A, int LINES, class Get, class Treat>
  static INLINE void rotated(const Context<E>& c, long at, Get get, Treat treat, V* h) {
    // 1. The face, and how S departs from it in each cell.
    const Face<A, E> face = {c, at};
    auto of_cell = [&](int a, int s) LAMBDA {
      return LINEAR ? face.cell_vector(a, s) : get(VECTOR + a, s);
    };
    V vector[D], frozen[D][M];
    face_vector<E>(of_cell, vector);
    auto departure = [&](int a, int s) LAMBDA { return of_cell(a, s) - vector[a]; };
    if constexpr (BALANCED)
      for_axes<D>([&](auto axis) LAMBDA {
        E::balance(axis, midpoint(face.point(0), face.point(1)), frozen[axis.value]);
      });

    // 2. The flux of a box, on the stencil in the face's frame.
    Mask wet = ~Mask{};
    in_frame<A, LINES>(c, at, vector, h, [&](const Context<Seen>& seen) LAMBDA {
      if constexpr (E::MAY_DRY) wet = Shores<Seen, DOT>::template is_wet<A>(seen, at);
      UNROLL for (int line = 0; line < LINES; line++)
        h[line] = V{};
      if constexpr (LINEAR) {
        auto flux = [&](V* out) LAMBDA {
          Flux::template face<A>(c, at, get, out);
          seen.frame.rotate(out);
          UNROLL for (int m = 0; m < M; m++)
            out[m] *= seen.frame.per_area;
        };
        treat(seen, flux, h);
      } else {
        V cells[2 * G][VECTOR];
        UNROLL for (int n = 0; n < 2 * G; n++) {
          UNROLL for (int f = 0; f < VECTOR; f++)
            cells[n][f] = get(f, n + 1 - G);
          seen.frame.rotate(cells[n]);
        }
        if constexpr (RIEMANN)
          take_central(face, get, departure, frozen, seen.frame, cells);
        else
          freeze_metric(face, departure, frozen, seen.frame, cells);
        auto cell = [&](int f, int s) LAMBDA { return cells[s + G - 1][f]; };
        const InLanes<decltype(cell)> stencil = {cell, wanted_lanes(get)};
        treat(seen, [&](V* out) LAMBDA { Flux::template face<A>(seen, at, stencil, out); }, h);
        if constexpr (RIEMANN) {
          V change[D];
          UNROLL for (int a = 0; a < D; a++)
            change[a] = of_cell(a, 1) - of_cell(a, 0);
          const V bend = wet ? sqrt(dot<D>(change, change)) * seen.frame.per_area : V{};
          damp_ripples<A, LINES>(seen, at, cell, bend, aspect(face), h);
        }
      }
    });

    // 3. That flux saw the balanced field b times S_face, where it should see S b.
    if constexpr (E::BALANCED) {
      UNROLL for (int a = 0; a < D; a++) {
        V rest =
            central<G>([&](int s) LAMBDA { return departure(a, s) * face.balanced_field(s); });
        if constexpr (E::MAY_DRY) {
          rest = wet ? rest : V{};
          UNROLL for (int s = 0; s < 2; s++)
            h[s * M + 1 + a] += weight_of_water(c, at + s * c.stride[A]) * rest;
        }
        if constexpr (BALANCED) {
          UNROLL for (int line = 0; line < LINES; line++)
            h[line] += frozen[a][line % M] * rest;
        }
      }
    }
  }

  // A short cut to the smooth tier of flux/tiers.hpp. A face in smooth data takes the central flux
  // of S . f, and rotates only what its dissipation needs. Smoothness is judged by Cartesian
  // components, which is quicker, unless the two ends of a sector could then disagree on their
  // common face: with OBLIQUE_ENDS it is judged in the face's frame.
  template <int A, class Get, class Treat>
  static INLINE void smooth_or_rotated(const Context<E>& c, long at, Get get, Treat treat, V* h) {
    Point<E> middle = Primitives<E, 3>::template middle_of<A>(c, at, get);
    V size[M], fifth[M] = {}, vector[D];
    E::sizes(middle, size);
    auto find_vector = [&]() LAMBDA {
      face_vector<E>([&](int a, int s) LAMBDA { return get(VECTOR + a, s); }, vector);
    };
    Mask sensed;
    if constexpr (E::OBLIQUE_ENDS) {
      find_vector();
      const Frame<E> frame(Axis<A>{}, c, at, vector);
      V cells[6][M];
      UNROLL for (int n = 0; n < 6; n++) {
        UNROLL for (int m = 0; m < M; m++)
          cells[n][m] = get(m, n - 2);
        frame.rotate(cells[n]);
      }
      sensed = is_rough<E>([&](int m, int s) LAMBDA { return cells[s + 2][m]; }, size, fifth);
      frame.template rotate<true>(fifth);
    } else {
      sensed = is_rough<E>(get, size, fifth);
    }
    const Mask wanted = wanted_lanes(get), rough = wanted & (sensed | must_be_strong<A>(c, at));
    const bool smooth = any(wanted & ~rough);
    if (smooth) {
      V dissipation[M];
      find_vector();
      const Frame<E> frame(Axis<A>{}, vector);
      frame.rotate(middle.w);
      frame.rotate(fifth);
      Damping<E, A>(middle, fifth, aspect(face_above<A>(c, at))).of_state(dissipation);
      frame.template rotate<true>(dissipation);
      UNROLL for (int m = 0; m < FLOW; m++)
        h[m] = fma(-1. / 30 * frame.area, dissipation[m],
                   central<3>([&](int s) LAMBDA { return get(FLUX + m, s); }));
    }
    if (!any(rough)) return;
    V whole[M];
    rotated_apart<A>(c, at, InLanes<Get>{get, rough}, treat, whole);
    UNROLL for (int m = 0; m < FLOW; m++)
      h[m] = smooth ? (rough ? whole[m] : h[m]) : whole[m];
  }

  template <int A, class Get, class Treat>
  static NOINLINE void rotated_apart(const Context<E>& c, long at, Get get, Treat treat, V* h) {
    rotated<A, M>(c, at, get, treat, h);
  }

  // The width of a face's two cells across it, over their longest.
  template <int A>
  static INLINE V aspect(const Face<A, E>& face) {
    V across = {}, least = splat(HUGE_VAL);
    for_axes<D>([&](auto axis) LAMBDA {
      V lower[D], upper[D];
      E::cell_vector(axis, face.place(0), lower);
      E::cell_vector(axis, face.place(1), upper);
      const V square = dot<D>(lower, lower) + dot<D>(upper, upper);
      if constexpr (axis.value == A) across = square;
      least = min(square, least);
    });
    return sqrt(least / across);
  }

  // Where grid lines bend, so does the flow along them, and ripples in its shear grow unless they
  // are damped. A Riemann solver leaves them alone, so they get the damping of smooth data. `bend`
  // is the relative change in S from one cell to the next.
  template <int A, int LINES, class Get>
  static INLINE void damp_ripples(const Context<Seen>& c, long at, Get get, V bend, V aspect,
                                  V* h) {
    const auto middle = Primitives<Seen, G>::template middle_of<A>(c, at, get);
    V size[M], ripple[M] = {}, speed[M], waves[M], damping[M];
    E::sizes(middle, size);
    UNROLL for (int m = 0; m < FLOW; m++)
      ripple[m] = upwind_bias<G>([&](int s) LAMBDA { return get(m, s); });
    E::eigenvalues(Axis<A>{}, middle, speed);
    E::to_waves(Axis<A>{}, middle, ripple, waves);
    const V least = least_damping<Seen, A>(middle, aspect);
    UNROLL for (int k = 0; k < M; k++)
      waves[k] *= max(least - abs(speed[k]), V{});
    E::state_from_waves(Axis<A>{}, middle, waves, damping);
    const V share = min(1 / BENT * bend, splat(1)) * smoothness<E, G>(get, size);
    UNROLL for (int line = 0; line < LINES; line++)
      h[line] = share > 0 ? fma(-share, damping[line % M], h[line]) : h[line];
  }

  // Turns the stencil's S . f into g. The part of f_face that a source balances, `frozen` times
  // that source's field, goes on following the field.
  template <int A, class Departure>
  static INLINE void freeze_metric(const Face<A, E>& face, Departure departure,
                                   const V (*frozen)[M], const Frame<E>& frame,
                                   V (*cells)[VECTOR]) {
    auto field = [&](int s) LAMBDA { return face.balanced_field(s); };
    V at_face[D][M];
    for_axes<D>([&](auto axis) LAMBDA {
      constexpr int B = axis.value;
      V near[2][M];
      UNROLL for (int n = 0; n < 2; n++)
        cell_flux<DOT>(axis, face.c, face.at + n * face.c.stride[A], near[n]);
      UNROLL for (int m = 0; m < M; m++) {
        at_face[B][m] = .5 * (near[0][m] + near[1][m]);
        if constexpr (BALANCED) at_face[B][m] -= frozen[B][m] * interpolated<1>(field);
      }
    });
    UNROLL for (int s = 1 - G; s <= G; s++) {
      V* g = cells[s + G - 1] + FLUX;
      UNROLL for (int m = 0; m < M; m++) {
        UNROLL for (int a = 0; a < D; a++) {
          const V flux = BALANCED ? fma(frozen[a][m], field(s), at_face[a][m]) : at_face[a][m];
          g[m] = fma(-departure(a, s), flux, g[m]);
        }
        g[m] *= frame.per_area;
      }
      frame.rotate(g);
    }
  }

  // The flux of a Riemann solver reads g only through its central value, in which f_face cancels.
  // So every cell of the stencil is given that value.
  template <int A, class Get, class Departure>
  static INLINE void take_central(const Face<A, E>& face, Get get, Departure departure,
                                  const V (*frozen)[M], const Frame<E>& frame, V (*cells)[VECTOR]) {
    V g[M];
    UNROLL for (int m = 0; m < M; m++)
      g[m] = central<G>([&](int s) LAMBDA { return get(FLUX + m, s); });
    UNROLL for (int a = 0; a < (BALANCED ? D : 0); a++) {
      const V rest =
          central<G>([&](int s) LAMBDA { return departure(a, s) * face.balanced_field(s); });
      UNROLL for (int m = 0; m < M; m++)
        g[m] = fma(-frozen[a][m], rest, g[m]);
    }
    frame.rotate(g);
    UNROLL for (int n = 0; n < 2 * G; n++) {
      UNROLL for (int m = 0; m < M; m++)
        cells[n][FLUX + m] = .5 * frame.per_area * g[m];
    }
  }

  // g (h + b), or its time derivative: see shores.hpp.
  static INLINE V weight_of_water(const Context<E>& c, long at) {
    const Point<E> point = c.point(at);
    return E::gravity(point) *
           (DOT ? load(c.rhs + c.index(0, at)) : point.q[0] + E::balanced_field(point));
  }
};

}  // namespace parssp

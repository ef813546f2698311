// F and Fdot on a curvilinear grid: V u_t = -(the differences of H, which stands for S . f).
//
// A face takes the numerical flux of a box, in its own frame, times its area. That flux is given
//
//     g = [S . f - (S - S_face) . f_face] / |S_face|
//
// as the flux in each cell of its stencil. In a free stream g is uniform, so H = S_face . f
// whatever the weights of WENO are; and in smooth flow, H tends to the central flux of S . f.
#pragma once
#include "pointwise/flux/centred.hpp"
#include "pointwise/flux/tiers.hpp"
#include "pointwise/frame.hpp"

namespace parssp {

// What the operators of a curvilinear grid share.
template <class Equation, int G, bool DOT>
struct CurvedOperator : Operator<Equation, G, DOT> {
  using E = Equation;
  static constexpr int M = E::M, D = E::D, GHOST = G;

  // The flux along x, y or z in a cell, or its time derivative.
  template <int B>
  static INLINE void cartesian(Axis<B> axis, const Context<E>& c, long at, V* out) {
    if constexpr (DOT) {
      V rhs[M];
      c.gather(c.rhs, at, rhs);
      E::flux_dot(axis, c.point(at), rhs, out);
    } else {
      E::flux(axis, c.point(at), out);
    }
  }

  // S . f in a cell.
  template <int A>
  static INLINE void contravariant(const Context<E>& c, long at, V* out) {
    V vector[D];
    E::cell_vector(Axis<A>{}, c.place(at), vector);
    contract<E>(vector, [&](auto axis, V* f) LAMBDA { cartesian(axis, c, at, f); }, out);
  }

  // The width of a face's two cells across it, over their longest.
  template <int A>
  static INLINE V aspect(const Context<E>& c, long at) {
    V across = {}, least = splat(HUGE_VAL);
    for_axes<D>([&](auto axis) LAMBDA {
      V lower[D], upper[D];
      E::cell_vector(axis, c.place(at), lower);
      E::cell_vector(axis, c.place(at + c.stride[A]), upper);
      const V square = dot<D>(lower, lower) + dot<D>(upper, upper);
      if constexpr (axis.value == A) across = square;
      least = min(square, least);
    });
    return sqrt(least / across);
  }

  // The gradient of a balanced field b is the divergence of S b, as in the flux that balances it.
  // Water that may dry has its bed in the fluxes instead.
  static INLINE void source(const Context<E>& c, long at, V* out) {
    Point<E> point = c.point(at);
    if constexpr (E::BALANCED && !E::MAY_DRY)
      for_axes<D>([&](auto axis) LAMBDA {
        constexpr int A = axis.value;
        UNROLL for (int a = 0; a < D; a++) {
          const V rise = central<G>([&](int s) LAMBDA {
            const long upper = at + s * c.stride[A], lower = upper - c.stride[A];
            return cell_vector<A>(c, upper, a) * E::balanced_field(c.place(upper)) -
                   cell_vector<A>(c, lower, a) * E::balanced_field(c.place(lower));
          });
          point.slope[a] = fma(.5 * per_width<A>(c, at), rise, point.slope[a]);
        }
      });
    if constexpr (DOT) {
      V rhs[M];
      c.gather(c.rhs, at, rhs);
      E::source_dot(point, rhs, out);
    } else {
      E::source(point, out);
    }
  }
};

// The centred Fdot. It has the stencil of S, so that a uniform u_t stays uniform.
template <class E, int G>
struct CurvedCentred : CurvedOperator<E, G, true> {
  static constexpr int FIELDS = E::M;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    CurvedCentred::template contravariant<A>(c, at, fields);
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    centred_flux<A, G, G>(c, at, get, h);
  }
};

// What a box's operator derives in a cell: the primitives and the flux; the state, the flux and the
// speed; or the flux alone.
enum Reads { RIEMANN, SPLIT, CENTRED };

// `Box` is an operator on the Turned equation.
template <class Box, Reads READS>
struct Curved : CurvedOperator<typename Box::E::Plain, Box::WIDEST, Box::DOT> {
  using E = typename Box::E::Plain;
  static constexpr int M = E::M, D = E::D, G = Box::WIDEST, LINES = Box::LINES;
  static constexpr int FLUX = READS == CENTRED ? 0 : M, SPEED = FLUX + M;
  static constexpr int VECTOR = Box::FIELDS, FIELDS = VECTOR + D;
  static constexpr bool DOT = Box::DOT, BALANCED = E::BALANCED && !DOT;
  static_assert(VECTOR == SPEED + (READS == SPLIT));

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    const Point<E> point = c.point(at);
    V* vector = fields + VECTOR;
    E::cell_vector(Axis<A>{}, point, vector);
    Curved::template contravariant<A>(c, at, fields + FLUX);
    if constexpr (READS == RIEMANN) E::departures(point, fields);
    if constexpr (READS == SPLIT) {
      DOT ? c.gather(c.rhs, at, fields) : E::level(point, fields);
      E::speed_along(point, vector, fields + SPEED);
      fields[SPEED] = max(splat(c.least_speed[A]), fields[SPEED] / sqrt(dot<D>(vector, vector)));
    }
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    // 1. The face, and how S departs from it in each cell.
    V vector[D];
    face_vector<D, G>([&](int a, int s) LAMBDA { return get(VECTOR + a, s); }, vector);
    const Frame<E> frame(Axis<A>{}, c, at, vector);
    const Context<Turned<E>> turned(Axis<A>{}, c, at, frame);
    auto departure = [&](int a, int s) LAMBDA { return get(VECTOR + a, s) - vector[a]; };
    auto field = [&](int s) LAMBDA { return Curved::template balanced_field<A>(c, at, s); };

    // 2. The stencil in the face's frame.
    V cells[2 * G][VECTOR], frozen[D][M];
    UNROLL for (int n = 0; n < 2 * G; n++) {
      UNROLL for (int f = 0; f < VECTOR; f++)
        cells[n][f] = get(f, n + 1 - G);
      if constexpr (FLUX > 0) frame.turn(cells[n]);
    }
    if constexpr (BALANCED)
      for_axes<D>([&](auto axis) LAMBDA {
        E::balance(axis, midpoint(c.point(at), c.point(at + c.stride[A])), frozen[axis.value]);
      });
    if constexpr (READS == RIEMANN)
      take_central<A>(c, at, get, departure, frozen, frame, cells);
    else
      freeze_metric<A>(c, at, departure, frozen, frame, cells);

    // 3. The flux of a box.
    auto in_frame = [&](int f, int s) LAMBDA { return cells[s + G - 1][f]; };
    UNROLL for (int line = 0; line < LINES; line++)
      h[line] = V{};
    Box::template face<A>(turned, at, InLanes<decltype(in_frame)>{in_frame, wanted_lanes(get)}, h);
    if constexpr (READS == RIEMANN) {
      V change[D];
      UNROLL for (int a = 0; a < D; a++)
        change[a] = get(VECTOR + a, 1) - get(VECTOR + a, 0);
      const V bend = sqrt(dot<D>(change, change)) * frame.per_area;
      damp_ripples<A>(turned, at, in_frame, bend, Curved::template aspect<A>(c, at), h);
    }
    UNROLL for (int line = 0; line < LINES; line += M)
      frame.restore(h + line);

    // 4. That flux saw the balanced field b times S_face, where it should see S b.
    if constexpr (E::BALANCED) {
      UNROLL for (int a = 0; a < D; a++) {
        V rest = central<G>([&](int s) LAMBDA { return departure(a, s) * field(s); });
        if constexpr (E::MAY_DRY) {
          rest = Box::template is_wet<A>(turned, at) ? rest : V{};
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

  // Where grid lines bend, so does the flow along them, and ripples in its shear grow unless they
  // are damped. A Riemann solver leaves them alone, so they get the damping of smooth data. `bend`
  // is the relative change in S from one cell to the next.
  template <int A, class Get>
  static INLINE void damp_ripples(const Context<Turned<E>>& c, long at, Get get, V bend, V aspect,
                                  V* h) {
    const auto middle = Primitives<Turned<E>, G>::template middle_of<A>(c, at, get);
    V size[M], ripple[M] = {}, speed[M], waves[M], damping[M];
    E::sizes(middle, size);
    UNROLL for (int m = 0; m < M - E::TRACERS; m++)
      ripple[m] = upwind_bias<G>([&](int s) LAMBDA { return get(m, s); });
    E::eigenvalues(Axis<A>{}, middle, speed);
    E::to_waves(Axis<A>{}, middle, ripple, waves);
    const V least = least_damping<Turned<E>, A>(middle, aspect);
    UNROLL for (int k = 0; k < M; k++)
      waves[k] *= max(least - abs(speed[k]), V{});
    E::state_from_waves(Axis<A>{}, middle, waves, damping);
    constexpr double BENT = 1e-3;  // Far more than rounding, and less than any real grid has.
    V share = min(1 / BENT * bend, splat(1)) * smoothness<E, G>(get, size);
    if constexpr (E::MAY_DRY) share = Box::template is_wet<A>(c, at) ? share : V{};
    UNROLL for (int line = 0; line < LINES; line++)
      h[line] = share > 0 ? fma(-share, damping[line % M], h[line]) : h[line];
  }

  // Turns the stencil's S . f into g. The part of f_face that a source balances, `frozen` times
  // that source's field, goes on following the field.
  template <int A, class Departure>
  static INLINE void freeze_metric(const Context<E>& c, long at, Departure departure,
                                   const V (*frozen)[M], const Frame<E>& frame,
                                   V (*cells)[VECTOR]) {
    auto field = [&](int s) LAMBDA { return Curved::template balanced_field<A>(c, at, s); };
    V at_face[D][M];
    for_axes<D>([&](auto axis) LAMBDA {
      constexpr int B = axis.value;
      V near[2][M];
      UNROLL for (int n = 0; n < 2; n++)
        Curved::cartesian(axis, c, at + n * c.stride[A], near[n]);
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
      frame.turn(g);
    }
  }

  // The flux of a Riemann solver reads g only through its central value, in which f_face cancels.
  // So every cell of the stencil is given that value.
  template <int A, class Get, class Departure>
  static INLINE void take_central(const Context<E>& c, long at, Get get, Departure departure,
                                  const V (*frozen)[M], const Frame<E>& frame, V (*cells)[VECTOR]) {
    V g[M];
    UNROLL for (int m = 0; m < M; m++)
      g[m] = central<G>([&](int s) LAMBDA { return get(FLUX + m, s); });
    UNROLL for (int a = 0; a < (BALANCED ? D : 0); a++) {
      const V rest = central<G>([&](int s) LAMBDA {
        return departure(a, s) * Curved::template balanced_field<A>(c, at, s);
      });
      UNROLL for (int m = 0; m < M; m++)
        g[m] = fma(-frozen[a][m], rest, g[m]);
    }
    frame.turn(g);
    UNROLL for (int n = 0; n < 2 * G; n++) {
      UNROLL for (int m = 0; m < M; m++)
        cells[n][FLUX + m] = .5 * frame.per_area * g[m];
    }
  }

  // g (h + b), or its time derivative: see treatments/shores.hpp.
  static INLINE V weight_of_water(const Context<E>& c, long at) {
    const Point<E> point = c.point(at);
    return E::gravity(point) *
           (DOT ? load(c.rhs + c.index(0, at)) : point.q[0] + E::balanced_field(point));
  }

  // The limiter's flux through the face above `at`.
  template <int A>
  static INLINE void first_order(const Context<E>& c, long at, const Point<E>& lower,
                                 const Point<E>& upper, V* below, V* above) {
    V vector[D];
    face_vector<A, G>(c, at, vector);
    const Frame<E> frame(Axis<A>{}, c, at, vector);
    const Context<Turned<E>> turned(Axis<A>{}, c, at, frame);
    Box::template first_order<A>(turned, turned.turned(lower), turned.turned(upper), below, above);
    frame.restore(below);
    frame.restore(above);
  }
};

// A short cut to the smooth tier of flux/tiers.hpp, round a Curved operator. A face in smooth data
// takes the central flux of S . f, and turns only what its dissipation needs.
template <class Op>
struct CurvedHybrid : Op {
  using E = typename Op::E;
  static constexpr int M = E::M, D = E::D, FLOW = M - E::TRACERS;

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    Point<E> middle = Primitives<E, 3>::template middle_of<A>(c, at, get);
    V size[M], fifth[M] = {};
    E::sizes(middle, size);
    const Mask wanted = wanted_lanes(get), steep = E::BALANCED ? is_steep<A, 3>(c, at) : Mask{};
    const Mask rough = wanted & (is_rough<E>(get, size, fifth) | steep);
    const bool smooth = any(wanted & ~rough);
    if (smooth) {
      V dissipation[M], vector[D];
      face_vector<D, 3>([&](int a, int s) LAMBDA { return get(Op::VECTOR + a, s); }, vector);
      const Frame<E> frame(Axis<A>{}, vector);
      frame.turn(middle.w);
      frame.turn(fifth);
      Damping<E, A>(middle, fifth, Op::template aspect<A>(c, at)).of_state(dissipation);
      frame.template turn<true>(dissipation);
      UNROLL for (int m = 0; m < FLOW; m++)
        h[m] = fma(-1. / 30 * frame.area, dissipation[m],
                   central<3>([&](int s) LAMBDA { return get(Op::FLUX + m, s); }));
    }
    if (!any(rough)) return;
    V turned[M];
    apart<A>(c, at, InLanes<Get>{get, rough}, turned);
    UNROLL for (int m = 0; m < FLOW; m++)
      h[m] = smooth ? (rough ? turned[m] : h[m]) : turned[m];
  }

  template <int A, class Get>
  static NOINLINE void apart(const Context<E>& c, long at, Get get, V* h) {
    Op::template face<A>(c, at, get, h);
  }
};

}  // namespace parssp

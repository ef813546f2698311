// F and Fdot in flux form: the one pipeline that every face of every grid goes through.
//
//     1. gather the stencil, with mirror images in place of solid cells      stages/bodies.hpp
//     2. rotate it to the face's frame                                       stages/rotation.hpp
//     3. the numerical flux, and what replaces it at shores and other jumps  flux/
//     4. the tracers that ride on its mass                                   stages/tracers.hpp
//     5. the wall rule                                                       face.hpp
//     6. the weights of symmetry                                             stages/symmetry.hpp
//     7. the viscous flux                                                    stages/viscous.hpp
//
// A stage that a case lacks is not compiled, and its header is not included.
//
// The pipeline has FIELDS values that `derive` computes once per cell and axis, and a `face` that
// turns those of 2 GHOST cells into TWICE the flux through the face between the middle two.
// `get(field, s)` reads the cell s places past the lower one, whose offset is `at`. A face gives
// LINES values: M, or 2 M where the cell above it sees another flux than the cell below.
//
// It reads nothing that varies in space but the state, F and the auxiliary fields, and those no
// further than E::REACH cells away. Bodies also read a table, at an index that is an auxiliary
// field.
#pragma once
#include "pointwise/face.hpp"
#include "pointwise/riemann/lax_friedrichs.hpp"

namespace parssp {

// A numerical flux has GHOST, FIELDS, `derive` and `face` like the pipeline, and one of these as
// its KIND. The last two are linear in f, so they take S . f as it is, and need no frame.
enum class FluxKind { NONE, SPLIT, RIEMANN, TIERED, CENTRED, COMPACT };

// The numerical flux of an equation that has none.
template <class E>
struct NoFlux {
  static constexpr FluxKind KIND = FluxKind::NONE;
  static constexpr int GHOST = E::REACH < 2 ? 1 : 2, FIELDS = 0;
};

// The lanes of a `get` whose flux is used. The others may be given any.
template <class Get>
INLINE Mask wanted_lanes(const Get&) {
  return ~Mask{};
}

// A `get` for some lanes only.
template <class Get>
struct InLanes : Get {
  Mask lanes;
};

template <class Get>
INLINE Mask wanted_lanes(const InLanes<Get>& get) {
  return get.lanes;
}

// Minus the divergence of a flux, from its `fall(axis)` over a cell and a `scale` per axis. x and y
// are added without fusing, which keeps a diagonal symmetry exact.
template <int D, class Fall>
INLINE V convergence(const V* scale, Fall fall) {
  V sum = scale[0] * fall(0);
  if constexpr (D > 1) sum += scale[1] * fall(1);
  if constexpr (D > 2) sum = fma(scale[2], fall(2), sum);
  return sum;
}

// clang-format off
template <class Pipeline> struct Bodies;
template <class E, class Flux, bool DOT> struct Rotation;
template <class E, bool DOT> struct Shores;
template <class E> struct Nonconvex;
template <class E, bool DOT> struct Materials;
template <class E, int GHOST, bool DOT> struct Tracers;
template <class E, int GHOST, bool DOT> struct Symmetry;
template <class E, bool DOT> struct Viscous;
// clang-format on

// With IS_DOT all is differentiated in time, along the context's `rhs`. A sweep may take the
// viscous flux apart from the rest, and then leaves it out of one pipeline by WITH_VISCOUS.
template <class Equation, class NumericalFlux, bool IS_DOT, bool WITH_VISCOUS = Equation::VISCOUS>
struct Pipeline {
  using E = Equation;
  using Flux = NumericalFlux;
  using InviscidPart = Pipeline<E, Flux, IS_DOT, false>;
  using ViscousPart = Pipeline<E, NoFlux<E>, IS_DOT>;
  static constexpr int M = E::M, GHOST = Flux::GHOST;
  static constexpr bool DOT = IS_DOT, INVISCID = Flux::KIND != FluxKind::NONE;
  static constexpr bool ROTATES = Metric<E>::ROTATES && INVISCID;
  // The upwind Fdot and the schemes of one ghost treat a tracer like any other variable.
  static constexpr bool TRACERS =
      E::TRACERS > 0 && INVISCID&& E::REACH > 1 && (!DOT || Flux::KIND == FluxKind::CENTRED);
  // Water that may dry has the force of its bed in the fluxes.
  static constexpr int PLANAR_LINES = INVISCID && E::MAY_DRY && E::BALANCED ? 2 * M : M;
  static constexpr int LINES = E::SYMMETRIC ? 2 * M : PLANAR_LINES;

  template <bool PRESENT, class Stage>
  static constexpr int fields_of() {
    if constexpr (PRESENT) return Stage::FIELDS;
    return 0;
  }
  // Where the derived fields of each stage begin.
  static constexpr int OF_SYMMETRY = Flux::FIELDS + fields_of<ROTATES, Rotation<E, Flux, DOT>>();
  static constexpr int OF_VISCOUS =
      OF_SYMMETRY + fields_of<(E::SYMMETRIC && INVISCID), Symmetry<E, GHOST, DOT>>();
  static constexpr int FIELDS = OF_VISCOUS + fields_of<WITH_VISCOUS, Viscous<E, DOT>>();

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    if constexpr (ROTATES)
      Rotation<E, Flux, DOT>::template derive<A>(c, at, fields);
    else if constexpr (INVISCID)
      Flux::template derive<A>(c, at, fields);
    if constexpr (TRACERS && !DOT) Tracers<E, GHOST, DOT>::derive(c, at, fields);
    if constexpr (E::SYMMETRIC && INVISCID)
      Symmetry<E, GHOST, DOT>::template derive<A>(c, at, fields + OF_SYMMETRY);
    if constexpr (WITH_VISCOUS) Viscous<E, DOT>::template derive<A>(c, at, fields + OF_VISCOUS);
  }

  template <int A, class Get>
  static INLINE void face(const Context<E>& c, long at, Get get, V* h) {
    if constexpr (E::BODIES)
      if (Bodies<Pipeline>::template face<A>(c, at, h)) return;
    from_stencil<A>(c, at, get, h);
  }

  // Stages 2 to 7, for a stencil without solid cells.
  template <int A, class Get>
  static INLINE void from_stencil(const Context<E>& c, long at, Get get, V* h) {
    auto from = [&](int first) LAMBDA {
      return [=, &get](int field, int s) LAMBDA { return get(first + field, s); };
    };
    if constexpr (INVISCID) {
      numerical_flux<A>(c, at, get, h);
      if constexpr (TRACERS) {
        Tracers<E, GHOST, DOT>::template face<A>(c, at, get, h);
        UNROLL for (int m = M - E::TRACERS; m < M; m++)
          h[PLANAR_LINES - M + m] = h[m];
      }
      if constexpr (E::WALLS) {
        const Face<A, E> face = {c, at};
        UNROLL for (int line = 0; line < PLANAR_LINES; line += M)
          face.apply_wall_rule(face.is_wall(), h + line);
      }
      UNROLL for (int line = PLANAR_LINES; line < LINES; line++)
        h[line] = h[line - M];
      if constexpr (E::SYMMETRIC)
        Symmetry<E, GHOST, DOT>::template weigh<A>(c, at, from(OF_SYMMETRY), h);
    } else {
      UNROLL for (int line = 0; line < LINES; line++)
        h[line] = V{};
    }
    if constexpr (WITH_VISCOUS && E::SYMMETRIC)
      Symmetry<E, GHOST, DOT>::template add_viscous<A>(c, at, from(OF_VISCOUS), h);
    else if constexpr (WITH_VISCOUS)
      Viscous<E, DOT>::template add<A, LINES>(c, at, from(OF_VISCOUS), h);
  }

  // The limiter's flux: the same pipeline at first order, between two points. It gives 2 M values,
  // as the cells below and above the face see them. As a `last_resort` they need not be the same.
  template <int A>
  static INLINE void first_order(const Context<E>& c, long at, Point<E> lower, Point<E> upper,
                                 bool last_resort, V* h) {
    UNROLL for (int line = 0; line < 2 * M; line++)
      h[line] = V{};
    if constexpr (INVISCID) {
      const Face<A, E> face = {c, at};
      const Mask wall = face.is_wall() | is_solid(lower) | is_solid(upper);
      if constexpr (E::BODIES) Bodies<Pipeline>::mirror(face, lower, upper);
      in_frame<A, 2 * M>(c, at, h, [&](const auto& seen) LAMBDA {
        two_point_flux<A>(seen.shown(lower), seen.shown(upper), last_resort, h);
      });
      if constexpr (E::WALLS) {
        face.apply_wall_rule(wall, h);
        face.apply_wall_rule(wall, h + M);
      }
      if constexpr (E::SYMMETRIC)
        Symmetry<E, GHOST, DOT>::template weigh_first_order<A>(c, at, lower, upper, last_resort, h);
    }
  }

  // The source in a cell. Without DOT, out[M] says whether it is too fast for the step.
  static INLINE void source(const Context<E>& c, long at, V* out) {
    Point<E> point = c.point(at);
    if constexpr (E::BALANCED && !E::MAY_DRY) {
      auto field = [&](long cell) LAMBDA {
        if constexpr (E::BODIES) return Bodies<Pipeline>::balanced_field(c, at, cell);
        return E::balanced_field(c.place(cell));
      };
      Metric<E>::gradient(c, at, field, point.slope);
    }
    if constexpr (DOT) {
      V rate[M];
      c.rate(at, rate);
      E::source_dot(point, rate, out);
    } else {
      E::source(point, out);
    }
  }

 private:
  // Calls body(the context in the face's frame), which puts COUNT fluxes per area in `h`. They end
  // as the face's whole fluxes along x, y and z.
  template <int A, int COUNT, class Body>
  static INLINE void in_frame(const Context<E>& c, long at, V* h, Body body) {
    if constexpr (ROTATES)
      Rotation<E, Flux, DOT>::template in_frame<A, COUNT>(c, at, h, body);
    else
      body(c);
  }

  // Stages 2 and 3.
  template <int A, class Get>
  static INLINE void numerical_flux(const Context<E>& c, long at, Get get, V* h) {
    auto treat = [at](const auto& seen, auto flux, V* out) LAMBDA {
      treated<A>(seen, at, flux, out);
    };
    if constexpr (ROTATES)
      Rotation<E, Flux, DOT>::template face<A, PLANAR_LINES>(c, at, get, treat, h);
    else
      treat(c, [&](V* out) LAMBDA { Flux::template face<A>(c, at, get, out); }, h);
    if constexpr (E::MATERIALS) {
      Mask near = {};
      UNROLL for (int s = 1 - GHOST; s < GHOST; s++)
        near |= face_above<A>(c, at).is_material_jump(s);
      if (any(near)) between_materials<A>(c, at, near, h);
    }
  }

  // What `flux(h)` gives, where the flow suits it. F is the equation in the face's frame.
  template <int A, class F, class Plain>
  static INLINE void treated(const Context<F>& c, long at, Plain flux, V* h) {
    if constexpr (E::MAY_DRY)
      Shores<F, DOT>::template face<A>(c, at, flux, h);
    else
      flux(h);
    if constexpr (E::NONCONVEX && !DOT) Nonconvex<F>::template face<A>(c, at, h);
  }

  template <int A>
  static NOINLINE void between_materials(const Context<E>& c, long at, Mask lanes, V* h) {
    V flux[M];
    in_frame<A, M>(c, at, flux,
                   [&](const auto& seen) LAMBDA { material_flux<A>(seen, at, flux); });
    for (int m = 0; m < M; m++) h[m] = lanes ? flux[m] : h[m];
  }

  template <int A, class F>
  static INLINE void material_flux(const Context<F>& c, long at, V* h) {
    Materials<F, DOT>::template face<A>(c, at, h);
  }

  template <int A, class F>
  static INLINE void two_point_flux(const Point<F>& lower, const Point<F>& upper, bool last_resort,
                                    V* h) {
    if constexpr (E::MAY_DRY)
      Shores<F, DOT>::template first_order<A>(lower, upper, h);
    else if constexpr (E::MAGNETIC)
      lax_friedrichs_mhd<A>(lower, upper, last_resort, h);
    else
      lax_friedrichs<A>(lower, upper, h);
  }
};

}  // namespace parssp

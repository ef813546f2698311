// Cylindrical or spherical symmetry, where x is the radius r. physics/symmetry.py gives each
// variable a weight a, which is a power of r, and a hoop flux P, which acts like a pressure. Its
// divergence is then
//
//     div(a (f - P)) / a + div(P)
//
// With h the planar numerical flux and C the central one, the first term has the face value
//
//     H = a (h - C(f)) + C(a (f - P)),
//
// which has the order of h. Each of a face's two cells sees H over its own weight, plus C(P). So a
// fluid at rest stays at rest, and the limiter's first-order flux replaces the geometric source
// too.
//
// With one ghost, and at a front in density, where C would ring, H = a (h - C(P)). At a shore C
// would push a dry cell, so there each cell also takes its own P.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/smoothness.hpp"

namespace parssp {

template <class E, int G, bool DOT>
struct Symmetry {
  // The derived fields are S . (f - P), and then those entries of S . P that are not zero.
  static constexpr int M = E::M, FIELDS = M + E::HOOPS;
  // Whether the radius varies along an axis.
  template <int A>
  static constexpr bool IS_RADIAL = A == 0 || Metric<E>::ROTATES;
  // Whether the planar fluxes are measured from each cell's own pressure: see shores.hpp.
  static constexpr bool OVER_BED = E::MAY_DRY && E::BALANCED;

  template <int A>
  static INLINE void derive(const Context<E>& c, long at, V* fields) {
    UNROLL for (int f = 0; f < FIELDS; f++)
      fields[f] = V{};
    if constexpr (IS_RADIAL<A>) {
      V vector[E::D], hoop[M];
      Metric<E>::cell_vector(Axis<A>{}, c, at, vector);
      hoop_flux<A, DOT>(c, at, c.point(at), vector, hoop);
      contravariant_flux<DOT>(Axis<A>{}, c, at, fields);
      UNROLL for (int m = 0; m < M; m++)
        if (E::HOOP[m] >= 0) fields[m] -= fields[M + E::HOOP[m]] = hoop[m];
    }
  }

  // Turns the 2 M planar fluxes `h` into those that the cells below and above see.
  template <int A, class Get>
  static INLINE void weigh(const Context<E>& c, long at, Get get, V* h) {
    if constexpr (IS_RADIAL<A>) {
      const Face<A, E> face = {c, at};
      Mask shore = {};
      if constexpr (E::MAY_DRY) shore = ~Shores<E, DOT>::template is_wet<A>(c, at);
      // Implicit methods, which do not limit Fdot either, need an F without jumps.
      constexpr bool SWITCHES = E::DENSITY >= 0 && E::LIMITS_FDOT;
      const Mask plain = shore | (SWITCHES ? at_front<A, E::REACH>(c, at, MARKED) : Mask{});
      V hoop[2 * M], here[M], weights[2 * G][M], per_volume[2][M];
      hoop_at_face(face, get, shore, hoop);
      if constexpr (E::LIFTED >= 0 && !DOT) {
        // Gravity works on the mass that the scheme's dissipation moves, as the swirl does.
        const V moved = h[0] - central<G>([&](int s) LAMBDA { return get(0, s); });
        const V work = .5 * (E::lift(face.place(0)) + E::lift(face.place(1))) * moved;
        hoop[E::LIFTED] += work, hoop[M + E::LIFTED] += work;
      }
      E::face_weights(Axis<A>{}, face.place(0), here);
      UNROLL for (int s = 1 - G; s <= G; s++)
        E::cell_weights(face.place(s), weights[s + G - 1]);
      UNROLL for (int side = 0; side < 2; side++)
        E::per_weights(Axis<A>{}, face.place(side), per_volume[side]);
      // A slanted wall passes axial momentum with the radial, so there the wall rule decides.
      constexpr bool SLANTS = Metric<E>::ROTATES && E::WALLS;
      V corrections[M] = {};
      if constexpr (E::REACH > 1) {
        UNROLL for (int m = 0; m < M; m++) {
          if (!E::IS_WEIGHED[m]) continue;
          const V correction = central<G>(
              [&](int s) LAMBDA { return (weights[s + G - 1][m] - here[m]) * get(m, s); });
          const Mask closed = SLANTS ? Mask(here[m] == 0) : is_closed(face, here[m]);
          corrections[m] = (E::IS_CONSERVED[m] ? plain | closed : plain) ? V{} : correction;
        }
        if constexpr (SLANTS) face.apply_wall_rule(face.is_wall(), corrections);
      }
      UNROLL for (int m = 0; m < M; m++) {
        if (!E::IS_WEIGHED[m]) continue;
        UNROLL for (int side = 0; side < 2; side++) {
          V& flux = h[side * M + m];
          const V pressure = hoop[side * M + m];
          flux = fma(fma(here[m], flux - pressure, corrections[m]), per_volume[side][m], pressure);
        }
      }
    }
  }

  // Weighs the limiter's flux. Each cell takes its own P, and the weight of a scalar for its radial
  // components too, which makes its update a convex combination.
  //
  // Gas that drifts inward with its angular momentum spins up, and takes that energy from its heat.
  // So as a `last_resort` the azimuthal components have the weight of a scalar too, and a source.
  template <int A>
  static INLINE void weigh_first_order(const Context<E>& c, long at, const Point<E>& lower,
                                       const Point<E>& upper, bool last_resort, V* h) {
    if constexpr (IS_RADIAL<A>) {
      V vector[E::D], here[M];
      face_above<A>(c, at).vector(vector);
      E::face_weights(Axis<A>{}, lower, here);
      UNROLL for (int side = 0; side < 2; side++) {
        const Point<E>& cell = side ? upper : lower;
        V own[M] = {}, per_volume[M], flux[M];
        if constexpr (!OVER_BED) hoop_flux<A, false>(c, at, cell, vector, own);
        E::per_mean_weights(Axis<A>{}, cell, per_volume);
        if (last_resort) E::flux(Axis<0>{}, cell, flux);
        UNROLL for (int m = 0; m < M; m++) {
          const int like = last_resort && E::TWIST[m] != 0 ? E::LIKE_SCALAR : m;
          if (like != m) own[m] = -E::TWIST[m] * vector[0] * flux[m];
          if (V& line = h[side * M + m]; E::IS_WEIGHED[like])
            line = (line - 2 * own[m]) * (here[like] * per_volume[like]) + 2 * own[m];
        }
      }
    }
  }

  // The rule of viscous.hpp is applied to a f_v, and each of a face's two cells sees the result
  // over its own weight. The radial components keep the planar rule, since their viscous flux holds
  // the hoop strain e = m u / r, which is smooth across the axis.
  //
  // A gas's radial momentum gains m (tau_rr - tau_hoop) / r = 2 mu de/dr besides. That term is
  // shared among the cell's faces, so that the limiter scales it with the other stresses.
  template <int A, class Get>
  static INLINE void add_viscous(const Context<E>& c, long at, Get get, V* h) {
    using Planar = Viscous<E, DOT>;
    V near[M], cells[2][M], here[M], weights[2][M], per_volume[2][M];
    Planar::template fluxes<A>(c, at, get, near, cells);
    const Face<A, E> face = {c, at};
    if constexpr (IS_RADIAL<A>) {
      E::face_weights(Axis<A>{}, face.place(0), here);
      UNROLL for (int side = 0; side < 2; side++) {
        E::cell_weights(face.place(side), weights[side]);
        E::per_weights(Axis<A>{}, face.place(side), per_volume[side]);
      }
    }
    UNROLL for (int line = 0; line < 2 * M; line++) {
      const int side = line / M, m = line % M;
      if (!E::IS_VISCOUS[m]) continue;
      if (IS_RADIAL<A> && E::WEIGHS_VISCOUS[m]) {
        // The two cells' weights differ, so their fluxes would not cancel at a mirror.
        const V sum = weights[0][m] * cells[0][m] + weights[1][m] * cells[1][m];
        const V flux = Planar::extrapolated(here[m] * near[m], sum, is_closed(face, here[m]), V{});
        h[line] = fma(flux, per_volume[side][m], h[line]);
      } else {
        h[line] = Planar::extrapolated(near[m], cells[0][m] + cells[1][m], face.is_wall(), h[line]);
        if constexpr (IS_RADIAL<A> && E::HOOP_STRAIN >= 0) h[line] -= hoop_force(face, get, side);
      }
    }
  }

 private:
  // Whether a face with this weight is a wall or lies on the axis.
  template <int A>
  static INLINE Mask is_closed(const Face<A, E>& face, V weight) {
    if constexpr (Metric<E>::ROTATES)
      return face.is_wall() | (weight == 0);
    else
      return face.is_wall() | (E::closed(face.place(0)) != 0);
  }

  // P along an area vector at a point, or with RATE its time derivative in the cell at `at`.
  template <int A, bool RATE>
  static INLINE void hoop_flux(const Context<E>& c, long at, const Point<E>& point, const V* vector,
                               V* out) {
    auto flux = [&](auto axis, V* f) LAMBDA {
      if constexpr (RATE) {
        V rate[M];
        c.rate(at, rate);
        E::hoop_dot(axis, point, rate, f);
      } else {
        E::hoop(axis, point, f);
      }
    };
    Metric<E>::contract(Axis<A>{}, vector, flux, out);
  }

  // The part of the 2 M planar fluxes that P makes. An Fdot of one ghost has no u_t in the ghosts,
  // so each cell takes its own.
  template <int A, class Get>
  static INLINE void hoop_at_face(const Face<A, E>& face, Get get, Mask shore, V* out) {
    constexpr bool OWN = DOT && E::REACH == 1;
    UNROLL for (int line = 0; line < 2 * M; line++) {
      const int field = M + E::HOOP[line % M];
      out[line] = V{};
      if (field >= M && !OWN) out[line] = central<G>([&](int s) LAMBDA { return get(field, s); });
    }
    if constexpr (OVER_BED && !OWN) Shores<E, DOT>::template take_in_bed<A>(face.c, face.at, out);
    if constexpr (OWN || E::MAY_DRY) {
      V vector[E::D], own[M] = {};
      face.vector(vector);
      UNROLL for (int side = 0; side < 2; side++) {
        const long cell = face.at + side * face.c.stride[A];
        if constexpr (!OVER_BED) hoop_flux<A, DOT>(face.c, cell, face.point(side), vector, own);
        UNROLL for (int m = 0; m < M; m++)
          out[side * M + m] = (OWN ? ~Mask{} : shore) ? 2 * own[m] : out[side * M + m];
      }
    }
  }

  // Twice 2 mu (e at the face - e in the cell) S_x, or its time derivative, for the cell on one
  // side.
  template <int A, class Get>
  static INLINE V hoop_force(const Face<A, E>& face, Get get, int side) {
    constexpr int VALUES = E::VISCOUS_VALUES, REACH = Viscous<E, DOT>::REACH;
    V arguments[1 + DOT][VALUES + 1], force;
    UNROLL for (int copy = 0; copy <= DOT; copy++) {
      auto strain = [&](int s) LAMBDA { return get(copy * VALUES + E::HOOP_STRAIN, s); };
      UNROLL for (int k = 0; k < VALUES; k++)
        arguments[copy][k] = get(copy * VALUES + k, side);
      arguments[copy][VALUES] = central<REACH>(
          [&](int s) LAMBDA { return face.cell_vector(0, s) * (strain(s) - strain(side)); });
    }
    if constexpr (DOT)
      E::hoop_force_dot(Axis<0>{}, face.place(0), arguments[0], &force);
    else
      E::hoop_force(Axis<0>{}, face.place(0), arguments[0], &force);
    return force;
  }
};

}  // namespace parssp

// The frame of a face on a curvilinear grid, and an equation as it looks from there.
#pragma once
#include "pointwise/face.hpp"

namespace parssp {

// A rotation that takes the axis across a face to the face's normal.
template <class E>
struct Frame {
  static constexpr int D = E::D;
  V unit[D][D], normal[D], area, per_area;

  // With the tangents that are quickest to find: in 3D, those of Duff et al. (2017).
  template <int A>
  INLINE Frame(Axis<A>, const V* vector) {
    constexpr int B = (A + 1) % D, C = (A + 2) % D;
    area = sqrt(dot<D>(vector, vector));
    per_area = 1 / area;
    UNROLL for (int a = 0; a < D; a++)
      unit[A][a] = normal[a] = per_area * vector[a];
    if constexpr (D == 2) {
      unit[B][A] = -normal[B];
      unit[B][B] = normal[A];
    } else {
      const V sign = vector[A] < 0 ? splat(-1) : splat(1), scale = -1 / fma(sign, area, vector[A]);
      const V b = scale * vector[B], c = scale * vector[C];
      unit[B][A] = -sign * normal[B];
      unit[B][B] = fma(sign * b, normal[B], splat(1));
      unit[B][C] = sign * b * normal[C];
      unit[C][A] = -normal[C];
      unit[C][B] = c * normal[B];
      unit[C][C] = fma(c, normal[C], sign);
    }
  }

  // With tangents that follow the grid, so that on a box they are its axes.
  template <int A>
  INLINE Frame(Axis<A> axis, const Context<E>& c, long at, const V* vector) : Frame(axis, vector) {
    if constexpr (D == 3) {
      constexpr int B = (A + 1) % D, C = (A + 2) % D;
      V next[D], beyond[D];
      E::cell_vector(Axis<B>{}, c.place(at), next);
      E::cell_vector(Axis<B>{}, c.place(at + c.stride[A]), beyond);
      UNROLL for (int a = 0; a < D; a++)
        next[a] += beyond[a];
      const V along = dot<D>(next, normal);
      UNROLL for (int a = 0; a < D; a++)
        next[a] = fma(-along, normal[a], next[a]);
      const V per_length = 1 / sqrt(dot<D>(next, next));
      UNROLL for (int a = 0; a < D; a++)
        unit[B][a] = per_length * next[a];
      UNROLL for (int a = 0; a < D; a++)
        unit[C][a] = fma(normal[(a + 1) % D], unit[B][(a + 2) % D],
                         -normal[(a + 2) % D] * unit[B][(a + 1) % D]);
    }
  }

  // Gives the vectors among M values their components in this frame, or with BACK along x, y and z.
  // An equation that is not isotropic keeps its components.
  template <bool BACK = false>
  INLINE void rotate(V* values) const {
    UNROLL for (int k = 0; k < (E::ISOTROPIC ? E::VECTOR_COUNT : 0); k++) {
      V old[D], row[D];
      UNROLL for (int a = 0; a < D; a++)
        old[a] = values[E::VECTORS[k][a]];
      UNROLL for (int b = 0; b < D; b++) {
        UNROLL for (int a = 0; a < D; a++)
          row[a] = BACK ? unit[a][b] : unit[b][a];
        values[E::VECTORS[k][b]] = dot<D>(row, old);
      }
    }
  }

  // From a flux per area in this frame to the face's whole flux.
  INLINE void restore(V* flux) const {
    rotate<true>(flux);
    UNROLL for (int m = 0; m < E::M; m++)
      flux[m] *= area;
  }
};

// Whether the grid's axes are left-handed. Any one cell tells.
template <class E>
INLINE bool is_left_handed(const Context<E>& c, long at) {
  double s[3][3] = {{}, {}, {0, 0, 1}}, determinant = 0;
  for_axes<E::D>([&](auto axis) LAMBDA {
    UNROLL for (int a = 0; a < E::D; a++)
      s[axis.value][a] = face_above<axis.value>(c, at).cell_vector(a, 0)[0];
  });
  UNROLL for (int a = 0; a < 3; a++)
    determinant +=
        s[2][a] * (s[0][(a + 1) % 3] * s[1][(a + 2) % 3] - s[0][(a + 2) % 3] * s[1][(a + 1) % 3]);
  return determinant < 0;
}

template <class E>
struct Rotated;

template <class E>
struct Point<Rotated<E>> : Point<E> {
  V normal[E::D];
};

// An equation in the frame of a face, to which the fluxes of a box apply as they are. An isotropic
// one looks the same in any frame. Any other has the normal components of its fluxes.
template <class E>
struct Rotated : E {
  template <int A>
  static INLINE void flux(Axis<A> across, const Point<Rotated>& point, V* out) {
    along(across, point, [&](auto axis, V* f) LAMBDA { E::flux(axis, point, f); }, out);
  }

  template <int A>
  static INLINE void flux_dot(Axis<A> across, const Point<Rotated>& point, const V* d, V* out) {
    along(across, point, [&](auto axis, V* f) LAMBDA { E::flux_dot(axis, point, d, f); }, out);
  }

  template <int A>
  static INLINE void jacobian(Axis<A> across, const Point<Rotated>& point, const V* d, V* out) {
    along(across, point, [&](auto axis, V* f) LAMBDA { E::jacobian(axis, point, d, f); }, out);
  }

  template <int A>
  static INLINE V speed(Axis<A> across, const Point<Rotated>& point) {
    if constexpr (E::ISOTROPIC) return E::speed(across, point);
    V speed;
    E::speed_along(point, point.normal, &speed);
    return speed;
  }

 private:
  template <int A, class Flux>
  static INLINE void along(Axis<A> across, const Point<Rotated>& point, Flux flux, V* out) {
    if constexpr (E::ISOTROPIC)
      flux(across, out);
    else
      Metric<E>::contract(across, point.normal, flux, out);
  }
};

// The cells round a face, in its frame.
template <class E>
struct Context<Rotated<E>> : Context<E> {
  const Frame<E>& frame;

  template <int A>
  INLINE Context(Axis<A>, const Context<E>& c, long at, const Frame<E>& frame)
      : Context<E>(c), frame(frame) {
    // On a left-handed grid, the last tangent points to the cells of lower index.
    constexpr int LAST = (A + E::D - 1) % E::D;
    if (is_left_handed(c, at)) this->stride[LAST] = -c.stride[LAST];
  }

  INLINE Point<Rotated<E>> shown(const Point<E>& plain) const {
    Point<Rotated<E>> point = {plain, {}};
    frame.rotate(point.q);
    UNROLL for (int a = 0; a < E::D; a++)
      point.normal[a] = frame.normal[a];
    return point;
  }

  INLINE Point<Rotated<E>> place(long at) const { return shown(Context<E>::place(at)); }
  INLINE Point<Rotated<E>> point(long at) const { return shown(Context<E>::point(at)); }

  INLINE void rate(long at, V* out) const {
    Context<E>::rate(at, out);
    frame.rotate(out);
  }
};

}  // namespace parssp

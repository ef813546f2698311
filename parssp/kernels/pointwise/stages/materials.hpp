// Faces where a coefficient of the flux jumps, as between two materials.
//
// A stencil across such a face couples one side's stiffness to the other's lightness, and both F
// and Fdot blow up. So no stencil crosses a marked face, and near one the scheme works on the flux
// f, which is continuous there. With f reconstructed from each side, A = f'(q) and alpha the speed
// of each side's cell, P = I + A_lower/alpha_lower and M = I - A_upper/alpha_upper,
//
//     (P + M) H = P f_lower + M f_upper
//
// which is the exact Riemann flux of linear acoustics. For Fdot, f'(q) u_t takes the place of f.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/thresholds.hpp"

namespace parssp {

template <class E, bool DOT>
struct Materials {
  static constexpr int M = E::M, REACH = E::REACH < 3 ? E::REACH : 3;

  // The flux at the face from one side, given f there from the far cell `f[0]` to the cell
  // `f[4]`, two past the face, and whether each of the four faces between them is cut.
  static INLINE V from_side(const V* f, const Mask* cut) {
    if constexpr (REACH == 1) return f[2];
    V d[4];
    UNROLL for (int k = 0; k < 4; k++)
      d[k] = f[k + 1] - f[k];
    // One-sided at the jump. Beside it, the mean of the face's cells: any other choice lets modes
    // grow.
    const V linear = cut[2] ? (cut[1] ? V{} : d[1]) : cut[1] ? d[2] : minmod(d[1], d[2]);
    if constexpr (REACH == 2) return fma(.5, linear, f[2]);
    // Otherwise WENO-Z on the candidates that cross no mark.
    const V e[3] = {d[1] - d[0], d[2] - d[1], d[3] - d[2]};
    const V slope[3] = {e[0] + 2 * d[1], d[1] + d[2], e[2] - 2 * d[2]};
    const V rise[3] = {5 * d[1] - 2 * d[0], d[1] + 2 * d[2], 4 * d[2] - d[3]};
    V beta[3], size = f[2] * f[2];
    UNROLL for (int k = 0; k < 3; k++) {
      beta[k] = fma(13. / 3 * e[k], e[k], slope[k] * slope[k]);
      size += beta[k];
    }
    const V tau = (cut[0] ? beta[1] : beta[0]) - (cut[3] ? beta[1] : beta[2]);
    V sum = {}, total = {};
    UNROLL for (int k = 0; k < 3; k++) {
      const V ratio = tau / (beta[k] + fma(4e-12, size, splat(TINY)));
      const V weight = (k == 0 ? 1 : k == 1 ? 6 : 3) * fma(ratio, ratio, splat(1));
      const V used = cut[k] | cut[k + 1] ? V{} : weight;
      sum = fma(used, rise[k], sum);
      total += used;
    }
    return f[2] + (cut[1] | cut[2] ? .5 * linear : sum / (6 * total));
  }

  // f'(q) / alpha at a point, by columns.
  template <int A>
  static INLINE void direction(const Point<E>& point, V (*columns)[M]) {
    const V speed = E::speed(Axis<A>{}, point), inverse = speed > 0 ? 1 / speed : V{};
    for (int k = 0; k < M; k++) {
      V unit[M] = {};
      unit[k] = inverse;
      E::jacobian(Axis<A>{}, point, unit, columns[k]);
    }
  }

  // The speed at `own` times the jump to `other`, taken in the medium of `own`, less the part of it
  // that the waves carry: (A / alpha)^2 times it.
  template <int A>
  static INLINE void shear(const Point<E>& own, const Point<E>& other, V* out) {
    V uniform[M], jump[M], once[M], twice[M];
    E::uniform_at_rest(other, uniform);
    E::from_uniform(own, uniform, jump);
    for (int m = 0; m < M; m++) jump[m] -= own.q[m];
    E::jacobian(Axis<A>{}, own, jump, once);
    E::jacobian(Axis<A>{}, own, once, twice);
    const V speed = E::speed(Axis<A>{}, own);
    for (int m = 0; m < M; m++) out[m] = speed > 0 ? speed * jump[m] - twice[m] / speed : V{};
  }

  // Solves matrix x = x in place, for a matrix by columns. Gives the lanes where that is sound.
  static INLINE Mask solve(V (*matrix)[M], V* x) {
    Mask sound = ~Mask{};
    for (int k = 0; k < M; k++) {
      sound &= matrix[k][k] > LEAST_PIVOT;
      for (int row = 0; row < M; row++) {
        if (row == k) continue;
        const V factor = matrix[k][row] / matrix[k][k];
        for (int column = k + 1; column < M; column++)
          matrix[column][row] -= factor * matrix[column][k];
        x[row] -= factor * x[k];
      }
    }
    for (int k = 0; k < M; k++) x[k] /= matrix[k][k];
    return sound;
  }

  // Twice the flux through a face that has a jump in its stencil.
  template <int A>
  static INLINE void face(const Context<E>& c, long at, V* h) {
    // 1. The flux in the six cells, and on each side of the face.
    V f[6][M] = {}, lower[M], upper[M];
    Mask cut[5] = {};
    for (int s = 1 - REACH; s <= REACH; s++) {
      const long cell = at + s * c.stride[A];
      if constexpr (DOT && REACH == 1) {  // F has no ghosts.
        const V still[M] = {};
        E::flux_dot(Axis<A>{}, c.point(cell), still, f[s + 2]);
      } else {
        cell_flux<DOT>(Axis<A>{}, c, cell, f[s + 2]);
      }
      if (s < REACH) cut[s + 2] = face_above<A>(c, at).is_material_jump(s);
    }
    const Mask reversed[4] = {cut[4], cut[3], cut[2], cut[1]};
    for (int m = 0; m < M; m++) {
      const V below[5] = {f[0][m], f[1][m], f[2][m], f[3][m], f[4][m]};
      const V above[5] = {f[5][m], f[4][m], f[3][m], f[2][m], f[1][m]};
      lower[m] = DOT ? f[2][m] : from_side(below, cut);
      upper[m] = DOT ? f[3][m] : from_side(above, reversed);
    }

    // 2. Twice H is lower + upper + x, where (P + M) x = (P - M) (lower - upper).
    const Point<E> a = c.point(at), b = c.point(at + c.stride[A]);
    V of_a[M][M], of_b[M][M], x[M] = {};
    direction<A>(a, of_a);
    direction<A>(b, of_b);
    const Mask turns = of_a[0][0] * of_b[0][0] < 0;
    for (int k = 0; k < M; k++)
      for (int m = 0; m < M; m++) {
        x[m] += (of_a[k][m] + of_b[k][m]) * (lower[k] - upper[k]);
        of_a[k][m] = (cut[2] ? of_a[k][m] - of_b[k][m] : V{}) + (k == m ? 2 : 0);
      }
    Mask sound = solve(of_a, x);

    // Beside the jump, a fan whose ends have equal fluxes would stand as a shock. Dissipation in
    // proportion to the change of speed opens it, and is zero in a linear medium.
    Point<E> moved[2] = {a, b};
    for (int m = 0; m < M; m++) moved[0].q[m] = b.q[m], moved[1].q[m] = a.q[m];
    const V speeds[2] = {E::speed(Axis<A>{}, a), E::speed(Axis<A>{}, b)};
    const V spread = max(abs(E::speed(Axis<A>{}, moved[0]) - speeds[0]),
                         abs(E::speed(Axis<A>{}, moved[1]) - speeds[1]));
    if constexpr (M == 1) sound &= cut[2] | ~turns;
    if constexpr (!DOT)
      for (int m = 0; m < M; m++) x[m] -= cut[2] ? V{} : spread * (b.q[m] - a.q[m]);
    // Beside a slanted surface shear must be damped too: see bodies.hpp.
    if constexpr (E::BODIES && !DOT) {
      const Mask damped = face_above<A>(c, at).is_beside_slant() & ~cut[2];
      V up[M], down[M];
      shear<A>(a, b, up);
      shear<A>(b, a, down);
      for (int m = 0; m < M; m++) x[m] -= damped ? .5 * (up[m] - down[m]) : V{};
    }

    // 3. P + M is singular where waves leave the jump on both sides. Rusanov's flux opens a fan
    // there.
    const V speed = max(speeds[0], speeds[1]);
    for (int m = 0; m < M; m++) {
      V flux = (lower[m] + upper[m]) + x[m];
      if constexpr (DOT) {
        const V wide = central<2>([&](int s) LAMBDA { return f[s + 2][m]; });
        const V beside = cut[1] | cut[3] ? lower[m] + upper[m] : wide;
        flux = cut[2] ? (sound ? flux : V{}) : beside;
      } else {
        flux = sound ? flux : (f[2][m] + f[3][m]) - speed * (b.q[m] - a.q[m]);
      }
      h[m] = flux;
    }
  }
};

}  // namespace parssp

// Weighted essentially non-oscillatory (WENO) reconstruction, of order 3, 5 or 7.
#pragma once

namespace parssp {

// The smoothness indicators and candidate values of one WENO stencil of order 2 R - 1.
// It is made of its centre and the differences `d` between its cells. `size` is the squared
// magnitude of the data. Given weights without their linear factors, `rise` reconstructs the rise
// from the centre to the face.
template <int R>
struct Stencil;

// Liu, Osher and Chan (1994): two linear candidates, with linear weights 1 and 2.
template <>
struct Stencil<2> {
  static constexpr double LINEAR[] = {1. / 3, 2. / 3};
  V centre, d[2], beta[2];
  Stencil() = default;
  INLINE Stencil(V centre, const V* d) : centre(centre), d{d[0], d[1]} {
    UNROLL for (int k = 0; k < 2; k++)
      beta[k] = fma(d[k], d[k], splat(TINY));
  }
  INLINE V size() const { return fma(centre, centre, beta[0] + beta[1]); }
  static INLINE V tau(const V* s) { return s[0] - s[1]; }
  static INLINE void others(const V* s, V* p) { p[0] = s[1], p[1] = s[0]; }
  INLINE V rise(const V* w) const {
    V heavy = w[1] + w[1];
    return .5 * fma(w[0], d[0], heavy * d[1]) / (w[0] + heavy);
  }
};

// Jiang and Shu (1996), in differences. The indicators are four times theirs. Small multiples are
// written as sums, because the multipliers are what limits this kernel.
template <>
struct Stencil<3> {
  static constexpr double LINEAR[] = {.1, .6, .3};
  V linear, left, right, centre, beta[3];
  Stencil() = default;
  INLINE Stencil(V centre, const V* d) : centre(centre) {
    V e[3];
    UNROLL for (int k = 0; k < 3; k++)
      e[k] = d[k + 1] - d[k];
    V slope[3] = {e[0] + (d[1] + d[1]), d[1] + d[2], e[2] - (d[2] + d[2])};
    UNROLL for (int k = 0; k < 3; k++)
      beta[k] = fma(13. / 3 * e[k], e[k], fma(slope[k], slope[k], splat(TINY)));
    linear = slope[1] + d[2];
    left = e[0] - e[1];
    right = e[1] - e[2];
  }
  INLINE V size() const { return fma(centre, centre, beta[0] + beta[2]); }
  static INLINE V tau(const V* s) { return s[0] - s[2]; }
  static INLINE void others(const V* s, V* p) {
    p[0] = s[1] * s[2], p[1] = s[0] * s[2], p[2] = s[0] * s[1];
  }
  // The middle candidate, plus the weighted departures of the outer two. Linear weights 1, 6, 3.
  INLINE V rise(const V* w) const {
    V last = w[2] + w[2] + w[2], total = fma(6, w[1], w[0] + last);
    return 1. / 6 * (fma(last, right, w[0] * (left + left)) / total + linear);
  }
};

// Balsara and Shu (2000), from the derivatives of each candidate cubic at the centre.
template <>
struct Stencil<4> {
  static constexpr double LINEAR[] = {1. / 35, 12. / 35, 18. / 35, 4. / 35};
  V centre, slope[4], beta[4];
  Stencil() = default;
  INLINE Stencil(V centre, const V* d) : centre(centre) {
    V e[5], third[4];
    UNROLL for (int k = 0; k < 5; k++)
      e[k] = d[k + 1] - d[k];
    UNROLL for (int k = 0; k < 4; k++)
      third[k] = e[k + 1] - e[k];
    V mean = .5 * (d[2] + d[3]);
    V first[4] = {fma(1. / 3, third[0], fma(.5, e[1], d[2])), fma(-1. / 6, third[1], mean),
                  fma(-1. / 6, third[2], mean), fma(1. / 3, third[3], fma(-.5, e[3], d[3]))};
    V second[4] = {e[1] + third[0], e[2], e[2], e[3] - third[3]};
    UNROLL for (int k = 0; k < 4; k++) {
      beta[k] = fma(781. / 720 * third[k], third[k],
                    fma(13. / 12 * second[k], second[k], fma(first[k], first[k], splat(TINY))));
      slope[k] = fma(1. / 6, second[k], first[k]);
    }
  }
  INLINE V size() const { return fma(centre, centre, beta[0] + beta[3]); }
  static INLINE V tau(const V* s) { return fma(3, s[1] - s[2], s[0] - s[3]); }
  static INLINE void others(const V* s, V* p) {
    V low = s[0] * s[1], high = s[2] * s[3];
    p[0] = s[1] * high, p[1] = s[0] * high, p[2] = low * s[3], p[3] = low * s[2];
  }
  INLINE V rise(const V* w) const {
    V a = w[0], b = 12 * w[1], c = 18 * w[2], d = 4 * w[3];
    V sum = fma(a, slope[0], b * slope[1]) + fma(c, slope[2], d * slope[3]);
    return .5 * sum / ((a + b) + (c + d));
  }
};

// The stencil of 2 R - 1 values.
template <int R>
INLINE Stencil<R> stencil_of(const V* v) {
  V d[2 * R - 2];
  UNROLL for (int k = 0; k < 2 * R - 2; k++)
    d[k] = v[k + 1] - v[k];
  return {v[R - 1], d};
}

// Weights are 1 / s^2 (Jiang and Shu 1996) or, with Z, 1 + (tau / s)^2 (Borges et al. 2008), where
// s = beta + epsilon * size. Multiplying through by the product of all s^2 leaves one division; s
// is first divided by the size of the data, which keeps that product in range and makes the result
// independent of the units.
template <int R, bool Z>
struct Weno {
  static constexpr int GHOST = R;

  // The factor on (tau / s)^2 in the Z weights of a wave. The smaller it is, the sharper a contact;
  // with the limited Fdot, this one still keeps it monotone.
  static constexpr double GENTLE = 1. / 64;

  // The weights without their linear factors.
  template <bool OF_WAVE>
  static INLINE void weights(const Stencil<R>& stencil, V inverse_size, V epsilon, V* w) {
    V s[R], others[R];
    UNROLL for (int k = 0; k < R; k++)
      s[k] = fma(stencil.beta[k], inverse_size, epsilon);
    Stencil<R>::others(s, others);
    const V tau = Stencil<R>::tau(s), all = others[0] * s[0];
    const V one = OF_WAVE ? 1 / GENTLE * all * all : all * all;
    UNROLL for (int k = 0; k < R; k++)
      w[k] = Z ? fma(tau * others[k], tau * others[k], one) : others[k] * others[k];
  }

  // The weights of a wave.
  static INLINE void weights(const Stencil<R>& stencil, double epsilon, V* w) {
    const V size = stencil.size(), inverse = rough_inverse(size);
    weights<true>(stencil, inverse, epsilon * size * inverse, w);
  }

  static INLINE V reconstruct(const Stencil<R>& stencil, V inverse_size, V epsilon) {
    V w[R];
    weights<false>(stencil, inverse_size, epsilon, w);
    return stencil.centre + stencil.rise(w);
  }

  // A wave's rise from its cell to the face, given the 2 R - 2 differences `d` in its stencil,
  // upwind first. `centre` is about the size of the data.
  static INLINE V rise(V centre, const V* d, double epsilon) {
    const Stencil<R> stencil(centre, d);
    V w[R];
    weights(stencil, epsilon, w);
    return stencil.rise(w);
  }

  // Of weights without their linear factors, the mean with those factors.
  static INLINE V mean(const V* w) {
    V sum = {};
    UNROLL for (int k = 0; k < R; k++)
      sum = fma(Stencil<R>::LINEAR[k], w[k], sum);
    return sum;
  }

  // As `split_faces`, but a component takes the weights of the one that is LEADER wherever those
  // give no candidate more than four times its own. At a contact all components have one shape, and
  // weights that differ would let errors in the pressure grow.
  template <int M, int LEADER, class Halves>
  static INLINE void split_faces_alike(Halves halves, double epsilon, V* out) {
    V leading[2][R];
    UNROLL for (int n = 0; n < M; n++) {
      const int m = (LEADER + n) % M;
      V values[2][2 * R - 1], parts[2];
      halves(m, values[0], values[1]);
      const Stencil<R> sides[2] = {stencil_of<R>(values[0]), stencil_of<R>(values[1])};
      const V size = sides[0].size() + sides[1].size(), inverse = rough_inverse(size);
      UNROLL for (int s = 0; s < 2; s++) {
        V w[R];
        weights<false>(sides[s], inverse, epsilon * size * inverse, w);
        const V total = mean(w);
        Mask follows = ~Mask{};
        UNROLL for (int k = 0; k < R; k++) {
          if (n == 0) leading[s][k] = w[k] * (1 / total);
          follows &= leading[s][k] * total <= 4 * w[k];
        }
        UNROLL for (int k = 0; k < R; k++)
          w[k] = follows ? leading[s][k] : w[k];
        parts[s] = sides[s].centre + sides[s].rise(w);
      }
      out[m] = parts[0] + parts[1];
    }
  }

  // A reconstruction is one long chain of dependent operations. Starting the next component's
  // before finishing this one's gives the processor something to do meanwhile.
  template <int M, class Halves>
  static INLINE void split_faces(Halves halves, double epsilon, V* out) {
    Stencil<R> a[M], b[M];
    V inverse[M], scaled[M];
    UNROLL for (int next = 0; next <= M; next++) {
      if (const int m = next; m < M) {
        V plus[2 * R - 1], minus[2 * R - 1];
        halves(m, plus, minus);
        a[m] = stencil_of<R>(plus);
        b[m] = stencil_of<R>(minus);
        const V size = a[m].size() + b[m].size();
        inverse[m] = rough_inverse(size);
        scaled[m] = epsilon * size * inverse[m];
      }
      if (const int m = next - 1; m >= 0)
        out[m] =
            reconstruct(a[m], inverse[m], scaled[m]) + reconstruct(b[m], inverse[m], scaled[m]);
    }
  }
};

}  // namespace parssp

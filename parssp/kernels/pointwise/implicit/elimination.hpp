// Small dense linear systems, one in each SIMD lane.
#pragma once

namespace parssp {

// Gaussian elimination with scaled partial pivoting, of one N x N matrix per SIMD lane.
template <int N>
struct Elimination {
  V a[N][N];
  Mask swapped[N][N];

  static INLINE void exchange(Mask where, V& x, V& y) {
    const V old = x;
    x = where ? y : x, y = where ? old : y;
  }

  // LU factorisation in place. `size` holds the magnitude of each row, which scales the pivots.
  INLINE void factor(V* size) {
    for (int k = 0; k < N; k++) {
      for (int i = k + 1; i < N; i++) {
        const Mask better = swapped[k][i] = abs(a[i][k]) * size[k] > abs(a[k][k]) * size[i];
        if (!any(better)) continue;
        exchange(better, size[k], size[i]);
        for (int j = k; j < N; j++) exchange(better, a[k][j], a[i][j]);
      }
      for (int i = k + 1; i < N; i++) {
        if (N > 8 && !any(a[i][k] != 0)) continue;  // Large reaction networks are sparse.
        a[i][k] /= a[k][k];  // a true division, so that equal rows cancel exactly
        for (int j = k + 1; j < N; j++) a[i][j] = fma(-a[i][k], a[k][j], a[i][j]);
      }
    }
  }

  // The lanes in which the factored matrix has a positive determinant.
  INLINE Mask is_positive() const {
    Mask flipped = {}, regular = ~Mask{};
    for (int k = 0; k < N; k++) {
      flipped ^= a[k][k] < 0, regular &= abs(a[k][k]) > 0;
      for (int i = k + 1; i < N; i++) flipped ^= swapped[k][i];
    }
    return regular & ~flipped;
  }

  INLINE void solve(V* x) const {
    for (int k = 0; k < N; k++) {
      for (int i = k + 1; i < N; i++) exchange(swapped[k][i], x[k], x[i]);
      for (int i = k + 1; i < N; i++) x[i] = fma(-a[i][k], x[k], x[i]);
    }
    for (int k = N - 1; k >= 0; k--) {
      for (int j = k + 1; j < N; j++) x[k] = fma(-a[k][j], x[j], x[k]);
      x[k] /= a[k][k];
    }
  }
};

}  // namespace parssp

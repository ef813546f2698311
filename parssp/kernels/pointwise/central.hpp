// Central finite differences, in flux form.
#pragma once

namespace parssp {

// Twice the face value whose differences give a first derivative of order 2 G.
// `value(s)` is the cell s places past the one on the face's lower side.
template <int G, class Value>
INLINE V central(Value value) {
  constexpr double weights[4][4] = {{1},
                                    {7. / 6, -1. / 6},
                                    {37. / 30, -8. / 30, 1. / 30},
                                    {533. / 420, -139. / 420, 29. / 420, -3. / 420}};
  V sum = weights[G - 1][0] * (value(0) + value(1));
  UNROLL for (int s = 1; s < G; s++)
    sum = fma(weights[G - 1][s], value(-s) + value(1 + s), sum);
  return sum;
}

// The value at the face, to order 2 G.
template <int G, class Value>
INLINE V interpolated(Value value) {
  constexpr double weights[4][4] = {{.5},
                                    {9. / 16, -1. / 16},
                                    {150. / 256, -25. / 256, 3. / 256},
                                    {1225. / 2048, -245. / 2048, 49. / 2048, -5. / 2048}};
  V sum = weights[G - 1][0] * (value(0) + value(1));
  UNROLL for (int s = 1; s < G; s++)
    sum = fma(weights[G - 1][s], value(-s) + value(1 + s), sum);
  return sum;
}

// The same for a coefficient, which must keep its sign beside a jump: between two cells of one
// sign, it is at least half of their mean.
template <int G, class Value>
INLINE V interpolated_coefficient(Value value) {
  const V a = value(0), b = value(1), least = .25 * (a + b), face = interpolated<G>(value);
  if constexpr (G == 1) return face;
  return min(a, b) > 0 ? max(face, least) : max(a, b) < 0 ? min(face, least) : face;
}

// Twice what the central reconstruction exceeds the one of order 2 G - 1 from the lower side by: a
// multiple of the highest difference.
template <int G, class Value>
INLINE V upwind_bias(Value value) {
  constexpr double weights[4][4] = {
      {1}, {1. / 2, -1. / 6}, {1. / 3, -1. / 6, 1. / 30}, {1. / 4, -3. / 20, 1. / 20, -1. / 140}};
  V sum = weights[G - 1][0] * (value(1) - value(0));
  UNROLL for (int s = 1; s < G; s++)
    sum = fma(weights[G - 1][s], value(1 + s) - value(-s), sum);
  return sum;
}

}  // namespace parssp

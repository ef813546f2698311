// BGK collisions: one pass over a distribution for its moments, and one to blend in its Maxwellian.
//
// Each velocity is an array of its own, far from the next. So the passes take turns on a short
// piece of a row, which the second finds in cache, and fetch ahead what the hardware cannot guess.
#pragma once
#include "cpu/simd.hpp"
#include "pointwise/maxwellian.hpp"

namespace parssp {

constexpr long PIECE = 128, VECTORS = PIECE / W;

// Up to PIECE cells of one row. Nothing past them is read or written: missing lanes are zero.
struct Piece {
  long i, j, k, count;

  INLINE double* in(const CellArray& cells) const {
    return cells.values + i + j * cells.y_stride + k * cells.z_stride;
  }

  // Calls body(n, get, put) for each vector n, with its own way to load and store.
  template <class Body>
  INLINE void for_vectors(Body body) const {
    const long whole = count / W, rest = count % W;
    for (long n = 0; n < whole; n++)
      body(
          n, [=](const double* row) LAMBDA { return load(row + n * W); },
          [=](double* row, V value) LAMBDA { store(row + n * W, value); });
    auto get = [=](const double* row) LAMBDA {
      V value = {};
      UNROLL for (int lane = 0; lane < W; lane++)
        if (lane < rest) value[lane] = row[whole * W + lane];
      return value;
    };
    auto put = [=](double* row, V value) LAMBDA {
      UNROLL for (int lane = 0; lane < W; lane++)
        if (lane < rest) row[whole * W + lane] = value[lane];
    };
    if (rest) body(whole, get, put);
  }
};

template <class Body>
INLINE void for_pieces(const long* shape, Body body) {
  FlushToZero flush;
  for (long k = 0; k < shape[0]; k++)
    for (long j = 0; j < shape[1]; j++)
      for (long i = 0; i < shape[2]; i += PIECE)
        body(Piece{i, j, k, shape[2] - i < PIECE ? shape[2] - i : PIECE});
}

// From a line of velocities along vx to the next; after the last, to a guess at the next piece.
INLINE long next_line(const Velocities& grid, long y, long z, long stride) {
  const long lines = grid.count[1] * grid.count[2], line_stride = grid.count[0] * stride;
  return y + z * grid.count[1] + 1 < lines ? line_stride : PIECE - (lines - 1) * line_stride;
}

// Sums of f, f v and f |v|^2.
struct Sums {
  V mass, momentum[3], energy;
};

NOINLINE void add_up(const Velocities& grid, const Piece& piece, const CellArray& f, Sums* sums) {
  const long stride = f.component_stride, count = grid.count[0];
  const double *line = piece.in(f), *vx = grid.nodes[0];
  for (long n = 0; n < VECTORS; n++) sums[n] = Sums{};
  for (long z = 0; z < grid.count[2]; z++)
    for (long y = 0; y < grid.count[1]; y++, line += count * stride) {
      const double vy = grid.nodes[1][y], vz = grid.nodes[2][z],
                   *ahead = line + next_line(grid, y, z, stride);
      piece.for_vectors([&](long n, auto get, auto) LAMBDA {
        V mass = {}, momentum = {}, energy = {};
        for (long x = 0; x < count; x++) {
          __builtin_prefetch(ahead + x * stride + n * W, 0, 2);
          const V value = get(line + x * stride), flow = vx[x] * value;
          mass += value, momentum += flow, energy = fma(vx[x], flow, energy);
        }
        Sums& to = sums[n];
        to.mass += mass, to.momentum[0] += momentum,
            to.energy += fma(vy * vy + vz * vz, mass, energy);
        to.momentum[1] += vy * mass, to.momentum[2] += vz * mass;
      });
    }
}

// Below this sum of f, underflow spoils the moments, and a cell counts as a vacuum.
constexpr double VACUUM = 1e-280;

INLINE Gas gas_of(const Velocities& grid, const Sums& sums) {
  const V inverse = sums.mass > VACUUM ? 1 / sums.mass : V{};
  Gas gas = {grid.volume * sums.mass, {}, sums.energy * inverse};
  for (int a = 0; a < 3; a++) {
    gas.velocity[a] = sums.momentum[a] * inverse;
    gas.temperature -= gas.velocity[a] * gas.velocity[a];
  }
  gas.temperature = max(gas.temperature / double(grid.dimensions), V{});
  return gas;
}

INLINE long factor_count(const Velocities& grid) {
  return grid.count[0] + grid.count[1] + grid.count[2];
}

// out = keep * f + gain * (the product of the factors), without f unless KEEP.
template <bool KEEP>
NOINLINE void blend(const Velocities& grid, const Piece& piece, const V* keep, const CellArray& f,
                    const V* gain, const V* factors, const CellArray& out) {
  const long count = grid.count[0], from_stride = f.component_stride,
             to_stride = out.component_stride;
  const double* from = piece.in(f);
  double* to = piece.in(out);
  for (long z = 0; z < grid.count[2]; z++)
    for (long y = 0; y < grid.count[1]; y++, from += count * from_stride, to += count * to_stride)
      piece.for_vectors([&](long n, auto get, auto put) LAMBDA {
        const V *factor = factors + n * factor_count(grid), kept = KEEP ? keep[n] : V{};
        const double* ahead = to + next_line(grid, y, z, to_stride);
        V weight = gain[n];
        if (grid.dimensions > 1) weight *= factor[count + y];
        if (grid.dimensions > 2) weight *= factor[count + grid.count[1] + z];
        for (long x = 0; x < count; x++) {
          __builtin_prefetch(ahead + x * to_stride + n * W, 1, 2);
          const V added = weight * factor[x];
          put(to + x * to_stride, KEEP ? fma(kept, get(from + x * from_stride), added) : added);
        }
      });
}

// Doubles of scratch memory, which must start on a cache line.
EXPORT long workspace_size(const Velocities* grid) { return PIECE * factor_count(*grid); }

// `out` gets the density, a velocity per dimension and the temperature. `shape` is (z, y, x).
EXPORT void moments(const Velocities* grid, const long* shape, const CellArray* f,
                    const CellArray* out) {
  for_pieces(shape, [&](const Piece& piece) {
    Sums sums[VECTORS];
    add_up(*grid, piece, *f, sums);
    piece.for_vectors([&](long n, auto, auto put) {
      const Gas gas = gas_of(*grid, sums[n]);
      double* to = piece.in(*out);
      put(to, gas.density);
      for (int a = 0; a < grid->dimensions; a++) put(to += out->component_stride, gas.velocity[a]);
      put(to + out->component_stride, gas.temperature);
    });
  });
}

// The inverse of `moments`. Cells whose moments no distribution on the grid has get NaN.
EXPORT void maxwellian(const Velocities* grid, const long* shape, const CellArray* given,
                       const CellArray* out, V* factors) {
  for_pieces(shape, [&](const Piece& piece) {
    V gain[VECTORS];
    piece.for_vectors([&](long n, auto get, auto) {
      const double* from = piece.in(*given);
      Gas gas = {get(from), {}, {}};
      for (int a = 0; a < grid->dimensions; a++)
        gas.velocity[a] = get(from += given->component_stride);
      gas.temperature = get(from + given->component_stride);
      const Fit fit(*grid, gas, (gas.density > 0) & (gas.temperature > 0),
                    factors + n * factor_count(*grid));
      gain[n] = fit.found | (gas.density == 0) ? gas.density / grid->volume : splat(NAN);
    });
    blend<false>(*grid, piece, nullptr, *out, gain, factors, *out);
  });
}

// Solves out = f + weight G(out) + weight_dot Gdot(out) for G = frequency (M - out), whose Gdot is
// -frequency G. `out` may be `f`. Returns whether it failed in any cell.
EXPORT int collide(const Velocities* grid, const long* shape, const CellArray* f,
                   const CellArray* out, const CellArray* frequency, double weight,
                   double weight_dot, V* factors) {
  Mask failed = {};
  for_pieces(shape, [&](const Piece& piece) {
    Sums sums[VECTORS];
    V keep[VECTORS], gain[VECTORS];
    add_up(*grid, piece, *f, sums);
    piece.for_vectors([&](long n, auto get, auto) {
      const Gas gas = gas_of(*grid, sums[n]);
      const Mask filled = sums[n].mass > VACUUM;
      const Fit fit(*grid, gas, filled, factors + n * factor_count(*grid));
      // A fit that comes this close and yet does not end is after moments at the very limit of
      // what the grid can hold, as of a single beam. Only f itself has them, so it stays.
      failed |= filled & ~fit.found & ~(fit.mismatch < 1e-7);
      const V rate = get(piece.in(*frequency)), mu = rate * (weight - weight_dot * rate);
      // Rounded twice, so that the two shares add up to 1 exactly and mass has no drift.
      const V share = fit.found ? 1 - 1 / (1 + mu) : V{};
      keep[n] = 1 - share, gain[n] = (1 - keep[n]) * sums[n].mass;
      failed |= filled & ~((mu >= 0) & (gain[n] < HUGE_VAL));
    });
    blend<true>(*grid, piece, keep, *f, gain, factors, *out);
  });
  return any(failed);
}

}  // namespace parssp

// The range limiter: brings the result of a step back into its range by mixing cells.
//
// A cell that lies outside trades equal masses with cells up to `reach` away along each axis that
// have room, just enough to come back to the bound. Mixing conserves every variable, and changes
// the offender by no more than its own error. So it needs to know nothing of the method or of the
// fluxes, and the order is kept. Linked tracers are traded together, which keeps every linear
// relation among them; the others are traded alone, and do not smear each other.
//
// `request` works out how much each offender needs; after a ghost exchange, `mix` trades. Both are
// pointwise in the previous round, hence independent of the ranks. What a few rounds leave is mixed
// with a pool of all the cells that the step changed, and `settle` removes rounding errors.
#pragma once
#include "cpu/range_survey.hpp"

namespace parssp {

// A sum that does not depend on the order of its terms. Each is split into parts that are multiples
// of three fixed units, which add without rounding (Demmel and Nguyen 2013).
struct ExactSum {
  static constexpr int PARTS = 3;
  V parts[PARTS] = {};

  INLINE void add(V term, const double* shifts) {
    UNROLL for (int n = 0; n < PARTS; n++) {
      const V part = (term + shifts[n]) - shifts[n];
      parts[n] += part;
      term -= part;
    }
  }

  void write(double* to) const {
    for (int n = 0; n < PARTS; n++) {
      to[n] = 0;
      for (int lane = 0; lane < W; lane++) to[n] += parts[n][lane];
    }
  }
};

template <class E>
class RangeLimiter {
  static constexpr int D = E::D, K = E::RANGED, FIRST = E::M - K;
  // The marks of a vector of cells: it may lie outside; it is near a request; it has a change.
  static constexpr char OUTSIDE = 1, NEAR = 2, CHANGED = 4;
  // The largest share of its mass that a cell gives to one offender.
  static constexpr double MOST_GIVEN = .25;

  const Block& block;
  const Ranging r;
  // Per quantity: the largest excess that is rounding, and the least room that is not.
  double rounding[K], least_room[K];

  struct Cell : Quantities<E> {
    V volume, mass;

    INLINE Cell(const RangeLimiter& limiter, long at, Mask inside = ~Mask{})
        : Quantities<E>(limiter.block, limiter.r.state, at), volume(load(limiter.r.volume + at)) {
      this->live &= inside;
      mass = this->live ? volume * this->carrier : V{};
    }
  };

  INLINE char& marks(long at) const { return r.marks[at / W]; }
  INLINE long index(int k, long at) const { return k * block.component_stride + at; }

  // How far inside its upper bound, or else its lower one, a value of quantity k is.
  INLINE V room(int k, Mask upper, V value) const {
    return upper ? r.limits[2 * k + 1] - value : r.limits[2 * k] + value;
  }

  INLINE Mask is_above(int k, V value) const { return value > r.limits[2 * k + 1]; }
  INLINE V excess(int k, V value) const { return -room(k, is_above(k, value), value); }

  INLINE Mask is_outside(const Cell& cell, bool beyond_rounding) const {
    Mask outside = {};
    for (int k = 0; k < K; k++)
      outside |= excess(k, cell.value[k]) > (beyond_rounding ? rounding[k] : 0);
    return outside & cell.live;
  }

  // How much an offender prefers a partner. Near ones come first, so that fronts stay sharp.
  INLINE V appeal(int k, Mask upper, V partner, int distance) const {
    const double nearness = 1. / (distance * distance * distance * distance);
    return nearness * max(room(k, upper, partner) - least_room[k], V{});
  }

  // Sums, over the partners of the cells at `at`, the K values of term(partner, its offset, its
  // distance, values). Mirror images add in the same order, and nothing reaches across a dry or
  // solid cell.
  template <class Term>
  INLINE void sum_over_partners(long at, Mask live, V* sum, Term term) const {
    for (int k = 0; k < K; k++) sum[k] = V{};
    for (int a = 0; a < D; a++) {
      V sides[2][K] = {};
      for (int side = 0; side < 2; side++) {
        Mask open = live;
        for (int distance = 1; distance <= r.reach; distance++) {
          const long there = at + (2 * side - 1) * distance * block.stride[a];
          const Cell partner(*this, there, open);
          open = partner.live;
          V values[K];
          term(partner, there, distance, values);
          for (int k = 0; k < K; k++) sides[side][k] += open ? values[k] : V{};
        }
      }
      for (int k = 0; k < K; k++) sum[k] += sides[0][k] + sides[1][k];
    }
  }

  // The mass that the cells at `at` ask to trade with their partners, for the sake of quantity k.
  INLINE V requested(int k, const Cell& cell, long at, const Cell& partner, int distance) const {
    const V request = load(r.requests + index(k, at));
    const V share = max(abs(request) * appeal(k, request > 0, partner.value[k], distance), V{});
    return min(share * min(cell.mass, partner.mass), MOST_GIVEN * partner.mass);
  }

  INLINE Mask has_request(long at) const {
    Mask found = {};
    for (int k = 0; k < K; k++) found |= load(r.requests + index(k, at)) != 0;
    return found;
  }

  // Marks the vectors that may see a request in the ghosts, which leave no marks themselves.
  void mark_rim() const {
    for (long k = 0; k < block.cells[2]; k++)
      for (long j = 0; j < block.cells[1]; j++) {
        const long row = j * block.stride[1] + k * block.stride[2], count = block.cells[0];
        for (long d = 1; d <= r.reach; d++) {
          for (int s = 0; s < K; s++) {
            if (r.requests[index(s, row - d)] != 0) mark_along_x(row, 0, r.reach);
            if (r.requests[index(s, row + count - 1 + d)] != 0)
              mark_along_x(row, count - r.reach, count);
          }
          for (int a = 1; a < D; a++)
            for (long step = -d; step <= d; step += 2 * d) {
              const long place = (a == 1 ? j : k) + step;
              if (place >= 0 && place < block.cells[a]) continue;
              for (long at = row; at < row + count; at += W)
                if (any(has_request(at + step * block.stride[a]))) marks(at) |= NEAR;
            }
        }
      }
  }

  INLINE void mark_along_x(long row, long first, long stop) const {
    for (long i = first; i < stop; i++) marks(row + i) |= NEAR;
  }

  // How much the step changed a cell, from 0 to 1. It weights the cell's part in the pool.
  INLINE V activity(const Cell& cell, long at) const {
    const Quantities<E> before(block, r.before, at);
    V most = {};
    for (int k = 0; k < K; k++)
      if (block.spans[k] > 0)
        most = max((abs(cell.value[k] - before.value[k]) - least_room[k]) * (1 / block.spans[k]),
                   most);
    return cell.live & before.live ? min(most, splat(1)) : V{};
  }

  // The share of a cell's mass that the pool must replace. It cannot help where it has no room.
  INLINE V claim(const Cell& cell) const {
    V most = {};
    for (int k = 0; k < K; k++) {
      const V over = excess(k, cell.value[k]);
      const V spare = room(k, is_above(k, cell.value[k]), splat(r.pool[k]));
      most =
          (over > rounding[k]) & (spare > least_room[k]) ? max(over / (over + spare), most) : most;
    }
    return cell.live ? most : V{};
  }

  // Finds the exact sums of share * mass and of that times each quantity, and the largest share.
  template <class Share>
  INLINE void total(bool marked_only, Share share) const {
    ExactSum sums[K + 1];
    V largest = {};
    for_vectors(block, [&](long at, Mask inside) LAMBDA {
      if (marked_only && !(marks(at) & OUTSIDE)) return;
      const Cell cell(*this, at, inside);
      const V part = share(cell, at), mass = part * cell.mass;
      if (!any(part > 0)) return;
      largest = max(part, largest);
      sums[0].add(mass, r.shifts);
      for (int k = 0; k < K; k++) sums[k + 1].add(part > 0 ? mass * cell.value[k] : V{}, r.shifts);
    });
    for (int k = 0; k <= K; k++) sums[k].write(r.found + k * ExactSum::PARTS);
    r.found[(K + 1) * ExactSum::PARTS] = largest_lane(largest);
  }

  INLINE void add(int k, long at, Mask lanes, V change) const {
    double* to = r.state + index(FIRST + k, at);
    store(to, lanes ? load(to) + change : load(to));
  }

 public:
  RangeLimiter(const Block& block, const Ranging& ranging) : block(block), r(ranging) {
    for (int k = 0; k < K; k++) {
      rounding[k] = r.rounding[k];
      least_room[k] = 256 * rounding[k];
    }
  }

  // Stores each offender's request, signed by its bound. Finds whether there is an offender, and
  // whether one has a partner. It looks at `everywhere` or else where the last round left a mark.
  void request(bool everywhere) const {
    Mask offends = {}, asks = {};
    for_vectors(block, [&](long at, Mask inside) LAMBDA {
      if (!everywhere && !(marks(at) & OUTSIDE)) return;
      const Cell cell(*this, at, inside);
      if (!any(is_outside(cell, false))) {
        marks(at) &= ~OUTSIDE;
        return;
      }
      marks(at) |= OUTSIDE;
      const Mask outside = is_outside(cell, true);
      if (!any(outside)) return;
      offends |= outside;
      V effect[K];
      const V per_mass = 1 / cell.mass;
      sum_over_partners(at, outside, effect, [&](const Cell& other, long, int d, V* out) LAMBDA {
        const V weight = min(cell.mass, other.mass) * per_mass;
        for (int k = 0; k < K; k++)
          out[k] = weight * appeal(k, is_above(k, cell.value[k]), other.value[k], d) *
                   abs(other.value[k] - cell.value[k]);
      });
      Mask lanes = {};
      for (int k = 0; k < K; k++) {
        const V over = excess(k, cell.value[k]), request = over / effect[k];
        const Mask helped = outside & (over > rounding[k]) & (request < E::NO_BOUND);
        store(r.requests + index(k, at),
              helped ? (is_above(k, cell.value[k]) ? request : -request) : V{});
        lanes |= helped;
      }
      if (!any(lanes)) return;
      asks |= lanes;
      for (long d = -r.reach; d <= r.reach; d++) {
        for (int a = 1; a < D; a++) marks(at + d * block.stride[a]) |= NEAR;
        marks(at + d + (d > 0) * (W - 1)) |= NEAR;
      }
    });
    r.found[0] = any(offends);
    r.found[1] = any(asks);
  }

  // Makes the trades that were requested, and clears the requests.
  void mix() const {
    mark_rim();
    for_vectors(block, [&](long at, Mask inside) LAMBDA {
      if (!(marks(at) & NEAR)) return;
      const Cell cell(*this, at, inside);
      V change[K];
      auto trade = [&](const Cell& other, long there, int d, V* out) LAMBDA {
        V common = {};
        for (int k = 0; k < K; k++) {
          out[k] = max(requested(k, cell, at, other, d), requested(k, other, there, cell, d));
          if (block.linked[k]) common = max(out[k], common);
        }
        for (int k = 0; k < K; k++)
          out[k] = (block.linked[k] ? common : out[k]) * (other.value[k] - cell.value[k]);
      };
      sum_over_partners(at, cell.live, change, trade);
      for (int k = 0; k < K; k++)
        store(r.changes + index(k, at), cell.live ? change[k] / cell.volume : V{});
      marks(at) |= CHANGED;
    });
    for_vectors(block, [&](long at, Mask inside) LAMBDA {
      if (!(marks(at) & CHANGED)) return;
      marks(at) = OUTSIDE;
      for (int k = 0; k < K; k++) {
        const V change = load(r.changes + index(k, at));
        add(k, at, inside & (change != 0), change);
        store(r.requests + index(k, at), V{});
      }
    });
  }

  void total_activity() const {
    total(false, [&](const Cell& cell, long at) LAMBDA { return activity(cell, at); });
  }

  void total_claims() const {
    total(true, [&](const Cell& cell, long) LAMBDA { return claim(cell); });
  }

  // Offenders take the pool's values, and the pool's cells take theirs. Finds whether one is left.
  void mix_with_pool() const {
    const double *offenders = r.pool + K, claim_scale = r.pool[2 * K], giving = r.pool[2 * K + 1];
    Mask offends = {};
    for_vectors(block, [&](long at, Mask inside) LAMBDA {
      const Cell cell(*this, at, inside);
      const V taken = marks(at) & OUTSIDE ? claim_scale * claim(cell) : V{};
      const V given = giving * activity(cell, at);
      const Mask lanes = (taken > 0) | (given > 0);
      if (!any(lanes)) return;
      for (int k = 0; k < K; k++)
        add(k, at, lanes,
            cell.carrier *
                (taken * (r.pool[k] - cell.value[k]) + given * (offenders[k] - cell.value[k])));
      const Cell mixed(*this, at, inside);
      if (any(is_outside(mixed, false))) marks(at) |= OUTSIDE;
      offends |= is_outside(mixed, true);
    });
    r.found[0] = any(offends);
  }

  // Puts what is still outside on its bound, and clears the marks.
  void settle() const {
    for_vectors(block, [&](long at, Mask inside) LAMBDA {
      if (!marks(at)) return;
      marks(at) = 0;
      const Cell cell(*this, at, inside);
      for (int k = 0; k < K; k++) {
        const V bound =
            is_above(k, cell.value[k]) ? splat(r.limits[2 * k + 1]) : splat(0 - r.limits[2 * k]);
        double* to = r.state + index(FIRST + k, at);
        store(to, cell.live & (excess(k, cell.value[k]) > 0) ? cell.carrier * bound : load(to));
      }
    });
  }
};

}  // namespace parssp

// One pass over a block that evaluates an operator and applies every update that needs it.
//
// A region of the block is cut into tiles in x and y, and each tile is walked along the last axis.
// Per axis, the operator's derived fields go into a ring of rows that stays in cache, and each face
// is computed once and kept for the cell beyond it.
#pragma once
#include <initializer_list>
#include <type_traits>

#include "cpu/update.hpp"
#include "pointwise/pipeline.hpp"

namespace parssp {

// Rows of registers that are needed soon. The arithmetic of the face loops hides their latency.
struct Prefetch {
  static constexpr int MOST = 64;
  const double* rows[MOST];
  int count = 0;

  template <class E>
  INLINE void add(const Context<E>& c, const double* values, long at) {
    for (int m = 0; m < E::M && count < MOST; m++) rows[count++] = values + c.index(m, at);
  }

  template <class E>
  INLINE void add_input(const Context<E>& c, long at) {
    add(c, c.state, at);
    if (c.rhs) add(c, c.rhs, at);
    constexpr int WIDTHS = E::STRETCHED[0] + E::STRETCHED[1] + E::STRETCHED[2];
    if constexpr (E::AUXILIARY == WIDTHS && !E::VISCOUS) return;  // `RowWidths` reads few of them.
    for (int g = 0; g < E::AUXILIARY && count < MOST; g++)
      rows[count++] = c.auxiliary + g * c.component_stride + at;
  }

  // What some updates read and write, apart from the input.
  template <class E>
  INLINE void add_updates(const Context<E>& c, const Update* updates, long update_count, long at) {
    for (long u = 0; u < update_count; u++) {
      for (long t = 0; t < updates[u].count; t++) {
        const double* values = updates[u].terms[t].values;
        if (values != c.state && values != c.rhs && values != updates[u].out) add(c, values, at);
      }
      add(c, updates[u].out, at);
    }
  }
};

// `per_width` along the row from `at`. On stretched axes it varies along its own axis alone, so it
// is read where it stays in cache: along x from the block's first row, and else from one cell.
template <class E>
struct RowWidths {
  const Context<E>& c;
  const long at, column;

  INLINE RowWidths(const Context<E>& c, long at)
      : c(c), at(at), column(E::D > 1 && E::STRETCHED[0] ? at % c.stride[1] : at) {}

  template <int A>
  INLINE auto inverse(Axis<A> axis, long i) const {
    return Metric<E>::per_width(axis, c, Metric<E>::ROTATES ? at + i : A == 0 ? column + i : at);
  }
};

// A `get` that knows how many faces remain in its row. The lanes past those hold stale values.
template <class Get>
struct InRow : Get {
  long remaining;
};

template <class Get>
INLINE Mask wanted_lanes(const InRow<Get>& get) {
  return first_lanes(get.remaining);
}

// Derived fields along x lie a line per field, since faces read them at every shift. Along the
// other axes the fields of a vector lie together, so that a row is one stream.
template <class Op, int A>
INLINE long slot(int field, long i) {
  return A == 0 ? field * LINE + i : field * W + i * Op::FIELDS;
}

template <class Op, int A>
NOINLINE void derive_row(const Context<typename Op::E>& context, long at, long count,
                         double* __restrict to) {
  if constexpr (Op::FIELDS > 0) {
    const Context<typename Op::E> c = context;
    for (long i = 0; i < count; i += W) {
      V fields[Op::FIELDS];
      Op::template derive<A>(c, at + i, fields);
      UNROLL for (int f = 0; f < Op::FIELDS; f++)
        store(to + slot<Op, A>(f, i), fields[f]);
    }
  }
}

// Twice the fluxes through the upper faces of `count` cells from `at`, a line per component.
// `rows` are the derived fields of the 2 GHOST cells around the first face; along x, of the first.
template <class Op, int A>
NOINLINE void face_row(const Context<typename Op::E>& c, const double* const* rows, long at,
                       long count, double* __restrict to, const double* const* ahead = nullptr,
                       int ahead_count = 0) {
  const double* cells[2 * Op::GHOST];
  UNROLL for (int s = 0; s < 2 * Op::GHOST; s++)
    cells[s] = A == 0 ? rows[0] + s : rows[s];
  for (int r = 0; r < ahead_count; r++) __builtin_prefetch(ahead[r] + count + 2);  // The ghosts.
  for (long i = 0; i < count; i += W) {
    if (i % 8 == 0)
      for (int r = 0; r < ahead_count; r++) __builtin_prefetch(ahead[r] + i);
    V h[Op::LINES];
    auto get = [&](int field, int s) LAMBDA {
      return load(cells[s + Op::GHOST - 1] + slot<Op, A>(field, i));
    };
    Op::template face<A>(c, at + i, InRow<decltype(get)>{get, count - i}, h);
    UNROLL for (int m = 0; m < Op::LINES; m++)
      store(to + m * LINE + i, h[m]);
  }
}

// The count + 1 faces along x of a piece of a row; `line` is room for FIELDS lines.
template <class Op>
INLINE void faces_along_x(const Context<typename Op::E>& c, long at, long count, double* line,
                          double* to, const double* const* ahead = nullptr, int ahead_count = 0) {
  derive_row<Op, 0>(c, at - Op::GHOST, count + 2 * Op::GHOST, line);
  face_row<Op, 0>(c, &line, at - 1, count + 1, to, ahead, ahead_count);
}

// Whether a sweep takes the viscous flux apart from the rest, by planes. That saves work where it
// has derivatives along the faces, and no other stage changes it.
template <class E>
constexpr bool BY_PLANES = E::CROSS_PARTS > 0 && E::REACH > 1 && !E::BODIES && !E::SYMMETRIC;

// The part of a pipeline whose faces a sweep takes from its rings.
template <class Op>
using RingPart = std::conditional_t<BY_PLANES<typename Op::E>, typename Op::InviscidPart, Op>;

template <class Op>
class ViscousPlanes;

struct NoPlanes {
  static constexpr int REACH = 0;
  static constexpr long PER_CELL = 0;
  static constexpr long workspace(long) { return 0; }
};

// The pass for a `Pipeline`.
template <class Whole>
class Sweep {
  using Op = RingPart<Whole>;
  using Planes = std::conditional_t<BY_PLANES<typename Op::E>, ViscousPlanes<Op>, NoPlanes>;
  using E = typename Op::E;
  static constexpr int D = E::D, M = E::M, G = Op::GHOST, SPAN = 2 * G, FIELDS = Op::FIELDS;
  static constexpr bool FACES = E::HAS_FLUX || E::VISCOUS;
  static constexpr long MOST_ROWS = 32, RING_BYTES = 520 << 10, FACE_ROW = Op::LINES * LINE;
  static constexpr long CELLS_PER_PROGRESS = 2048;
  static constexpr bool PLANES = Planes::REACH > 0;
  // How many planes ahead the input is first read: within the tile, and in the rows beside it.
  static constexpr int LEAD = G > Planes::REACH ? G : Planes::REACH + 1;
  static constexpr int LEAD_BESIDE = Planes::REACH + 1;

  Region region;
  long since_progress = 0;
  const Update* updates;
  long update_count;
  Report& report;
  long width, height, ring_row;  // of a tile, and the doubles in one of its rows of fields
  double *line, *value, *x_faces, *y_low, *y_high, *z_high, *z_low[MOST_ROWS], *y_ring, *z_ring;
  Planes planes;

  static long share(long total, long most) {
    long parts = (total + most - 1) / most;
    return (total + parts - 1) / parts;
  }
  static long least(long a, long b) { return a < b ? a : b; }
  static INLINE void swap(double*& a, double*& b) {
    double* kept = a;
    a = b;
    b = kept;
  }

  // Derives the row G cells past `at`, whose index along the axis is n + G, into a ring.
  template <int A>
  INLINE void advance(const Context<E>& c, double* ring, long n, long at, long count) {
    derive_row<Op, A>(c, at + G * c.stride[A], count, ring + (n + G + SPAN) % SPAN * ring_row);
  }

  template <int A>
  INLINE void upper_faces(const Context<E>& c, double* ring, long n, long at, long count,
                          double* to, const double* const* ahead = nullptr, int ahead_count = 0) {
    const double* rows[SPAN];
    UNROLL for (int s = 0; s < SPAN; s++)
      rows[s] = ring + (n + s + 1 + G) % SPAN * ring_row;
    advance<A>(c, ring, n, at, count);
    face_row<Op, A>(c, rows, at, count, to, ahead, ahead_count);
  }

  // Fills a ring below the row at `at`, whose index is 0, and gives that row's lower faces.
  template <int A>
  void start(const Context<E>& c, double* ring, long at, long count, double* to) {
    for (long n = -SPAN; n < -1; n++) advance<A>(c, ring, n, at + n * c.stride[A], count);
    upper_faces<A>(c, ring, -1, at - c.stride[A], count, to);
  }

  // Minus the divergence of the fluxes, plus the source, into `value`.
  NOINLINE void difference(const Context<E>& c, long at, long count, const double* below) {
    const double *x = x_faces, *south = y_low, *north = y_high, *above = z_high;
    double* __restrict to = value;
    const RowWidths<E> widths(c, at);
    Mask fast = {};
    for (long i = 0; i < count; i += W) {
      V source[M + 1], scale[3];
      if constexpr (E::HAS_SOURCE) Op::source(c, at + i, source);
      if constexpr (E::MAY_BE_FAST && !Op::DOT)
        fast |= (source[M] != 0) & first_lanes(count - i) & ~is_solid(c.place(at + i));
      for_axes<D>(
          [&](auto axis) LAMBDA { scale[axis.value] = splat(.5) * widths.inverse(axis, i); });
      UNROLL for (int m = 0; m < M; m++) {
        // A cell lies above its lower faces, and sees their last M lines.
        const long n = m * LINE + i, l = n + (Op::LINES - M) * LINE;
        auto fall = [&](int a) LAMBDA {
          return a == 0   ? load(x + l) - load(x + n + 1)
                 : a == 1 ? load(south + l) - load(north + n)
                          : load(below + l) - load(above + n);
        };
        V sum = FACES ? convergence<D>(scale, fall) : V{};
        if constexpr (E::HAS_SOURCE) sum += source[m];
        store(to + n, sum);
      }
    }
    if (any(fast) && c.step > 0) report.failed = FAST_SOURCE;
  }

  INLINE Prefetch needed_soon(const Context<E>& c, long at, long next) const {
    Prefetch ahead;
    ahead.add_updates(c, updates, update_count, at);
    ahead.add_input(c, next + LEAD * c.stride[D - 1]);
    return ahead;
  }

  static long tile_width(long cells) {
    return (share(cells, D == 3 ? PIECE / 2 : PIECE) + 7) / 8 * 8;
  }

  INLINE void let_messages_progress(long cells) {
    if (!region.progress || (since_progress += cells) < CELLS_PER_PROGRESS) return;
    since_progress = 0;
    if (region.progress()) region.progress = nullptr;
  }

  // Walks one tile. For each row: the faces along each axis, their differences, the updates.
  void tile(const Context<E>& c, long corner, long count, long rows) {
    if constexpr (FACES && D > 2)
      for (long j = 0; j < rows; j++)
        start<2>(c, z_ring + j * SPAN * ring_row, corner + c.row(j, 0), count, z_low[j]);
    if constexpr (PLANES) planes.start_tile(c, corner, count, rows, z_low);
    for (long k = 0; k < region.stop[2] - region.first[2]; k++) {
      if constexpr (FACES && D > 1) start<1>(c, y_ring, corner + c.row(0, k), count, y_low);
      if constexpr (PLANES) planes.start_plane(c, k, y_low);
      for (long j = 0; j < rows; j++) {
        const long at = corner + c.row(j, k);
        double*& below = z_low[D > 2 ? j : 0];
        if constexpr (FACES) {
          const long next = D == 1         ? at + count
                            : j + 1 < rows ? at + c.stride[1]
                                           : corner + c.row(0, k + 1);
          Prefetch ahead = needed_soon(c, at, next);
          // The rows beside the tile, which the walk along z never touches.
          for (long n = j; D > 2 && n < SPAN; n += rows)
            ahead.add_input(c, corner + c.row(n < G ? n - G : rows + n - G, k + LEAD_BESIDE));
          const int part = ahead.count / D, first = ahead.count - (D - 1) * part;
          faces_along_x<Op>(c, at, count, line, x_faces, ahead.rows, first);
          if constexpr (D > 1)
            upper_faces<1>(c, y_ring, j, at, count, y_high, ahead.rows + first, part);
          if constexpr (D > 2)
            upper_faces<2>(c, z_ring + j * SPAN * ring_row, k, at, count, z_high,
                           ahead.rows + first + part, part);
          if constexpr (PLANES) planes.add_row(c, j, k, x_faces, y_high, z_high);
        }
        difference(c, at, count, below);
        for (long u = 0; u < update_count; u++) apply(c, updates[u], at, count, value, report);
        swap(y_low, y_high);
        swap(below, z_high);
        let_messages_progress(count);
      }
    }
  }

 public:
  // The doubles of scratch memory that any sweep needs.
  static constexpr long WORKSPACE = (FIELDS + (5 + MOST_ROWS) * Op::LINES) * LINE +
                                    2 * SPAN * (FIELDS * PIECE + 8) + RING_BYTES / 8 +
                                    Planes::workspace(MOST_ROWS);

  // The rows whose rings fit in cache, in a region this many cells wide. Only 3D has a limit.
  static long most_rows(long cells) {
    if (D < 3) return MOST_ROWS;
    const long width = tile_width(cells), ring = 8 * SPAN * (FIELDS * width + 8);
    // Planes get as much room again, since low tiles repeat the work on their rims.
    const long fitting =
        least(RING_BYTES / ring, 2 * RING_BYTES / (ring + 8 * Planes::PER_CELL * width));
    return least(MOST_ROWS, fitting < 1 ? 1 : fitting);
  }

  Sweep(const Region& region, const Update* updates, long update_count, Report& report,
        double* memory)
      : region(region), updates(updates), update_count(update_count), report(report) {
    const long cells = region.stop[0] - region.first[0], rows = region.stop[1] - region.first[1];
    width = tile_width(cells);
    ring_row = FIELDS * width + 8;
    height = D == 3 ? share(rows, most_rows(cells)) : rows;
    auto take = [&](long count) { return (memory += count) - count; };
    line = take(FIELDS * LINE);
    for (double** faces : {&value, &x_faces, &y_low, &y_high, &z_high}) *faces = take(FACE_ROW);
    for (double*& faces : z_low) faces = take(FACE_ROW);
    y_ring = take(SPAN * ring_row);
    if constexpr (PLANES) planes.use(take(Planes::workspace(MOST_ROWS)), width, MOST_ROWS);
    z_ring = memory;
  }

  // Calls body(region) for each tile.
  template <class Body>
  INLINE void for_tiles(Body body) const {
    const long *first = region.first, *stop = region.stop;
    for (long j = first[1]; j < stop[1]; j += height)
      for (long i = first[0]; i < stop[0]; i += width)
        body(Region{{i, j, first[2]},
                    {least(i + width, stop[0]), least(j + height, stop[1]), stop[2]}});
  }

  void run(const Block& block, const Input& input) {
    FlushToZero flush;
    for (long copy = 0; copy < block.velocity_count; copy++) {
      const Context<E> c(block, input, copy);
      for_tiles([&](const Region& part) LAMBDA {
        const long *first = part.first, *stop = part.stop;
        tile(c, c.row(first[1], first[2]) + first[0], stop[0] - first[0], stop[1] - first[1]);
      });
    }
  }

  // The operator's value in the last row that was swept, a line per component.
  const double* last_value() const { return value; }
};

}  // namespace parssp

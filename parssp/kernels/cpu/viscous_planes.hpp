// The viscous fluxes of a sweep's tile, with each quantity computed once.
//
// The values of a cell serve all axes, so they are kept for the five slices (planes, or in 2D rows)
// around the current one, with a rim of two cells. Along y and z, a ring keeps what the next face
// needs of the cells behind it: the crosses of three, and f_v of one.
#pragma once
#include "cpu/sweep.hpp"
#include "pointwise/stages/viscous.hpp"

namespace parssp {

// Adds to the faces of Op. Rows (j, k) count from the tile's corner.
template <class Op>
class ViscousPlanes {
  using E = typename Op::E;
  using Stencil = Viscous<E, Op::DOT>;
  static constexpr int D = E::D, M = E::M, N = Stencil::N, CROSSES = Stencil::CROSSES;
  static constexpr long WIDEST_TILE = D == 3 ? PIECE / 2 : PIECE, PITCH = WIDEST_TILE + 24;
  static constexpr int viscous_before(int m) {
    return m ? viscous_before(m - 1) + E::IS_VISCOUS[m - 1] : 0;
  }
  static constexpr int FLUXES = viscous_before(M), RING = 3 * CROSSES + FLUXES;
  static constexpr long ROW = N * PITCH, ALONG_X = (CROSSES + FLUXES) * PITCH;

  // The slices twice over, so that any five in a row can be read without wrapping round.
  double *slices[10] = {}, *along_x = nullptr, *rings = nullptr;
  long width = 0, corner = 0, count = 0, rows = 0;

  // The values around a row. A row has a line per field.
  struct Values {
    double* slice[5];

    INLINE Values(const ViscousPlanes& planes, long j, long k) {
      double* const* first = planes.slices + unsigned((D == 3 ? k : j) + 8) % 5;
      UNROLL for (int n = 0; n < 5; n++)
        slice[n] = first[n] + (D == 3 ? j * ROW : 0);
    }

    // Of the cell that is s places along A and t along B from the row's cell i.
    template <int A, int B = 0>
    INLINE double* of(int field, long i, int s, int t = 0) const {
      auto steps = [&](int axis) LAMBDA { return s * (A == axis) + t * (B == axis); };
      return slice[2 + steps(D - 1)] + i + (field * PITCH + steps(0) + (D == 3) * steps(1) * ROW);
    }
  };

  // A copy of the constants that no store can change, so that their products leave the loops.
  struct Constants {
    double values[E::CONSTANTS + 1];

    INLINE explicit Constants(Context<E>& c) {
      UNROLL for (int n = 0; n < E::CONSTANTS; n++)
        values[n] = c.parameters[n];
      c.parameters = values;
    }
  };

  // Calls body(m, its place among them) for the components that have a viscous flux.
  template <class Body>
  static INLINE void for_viscous(Body body) {
    int place = 0;
    UNROLL for (int m = 0; m < M; m++)
      if (E::IS_VISCOUS[m]) body(m, place++);
  }

  static INLINE void add_to(double* faces, int m, V near, V sides, Mask wall) {
    UNROLL for (int line = m; line < Op::LINES; line += M)
      store(faces + line * LINE,
            Stencil::extrapolated(near, sides, wall, load(faces + line * LINE)));
  }

  NOINLINE void find_values(const Context<E>& context, long j, long k) const {
    Context<E> c = context;
    const Constants constants(c);
    const Values values(*this, j, k);
    for (long i = -W, at = corner + c.row(j, k), stop = count + 2; i < stop; i += W) {
      V fields[N];
      Stencil::values(c, at + i, fields);
      UNROLL for (int f = 0; f < N; f++)
        store(values.template of<0>(f, i, 0), fields[f]);
    }
  }

  // The crosses of the cell at `at`, which is s places along A from the row's cell i. In a box each
  // is found where it is used, which spares registers. On a curved grid they share their work.
  template <int A>
  struct Crosses {
    const Context<E>& c;
    const Values& values;
    long at, i;
    int s;
    V all[CROSSES + 1];

    INLINE Crosses(const Context<E>& c, long at, const Values& values, long i, int s)
        : c(c), values(values), at(at), i(i), s(s) {
      if constexpr (Metric<E>::ROTATES) Stencil::template crosses<A>(c, at, reader(), all);
    }

    INLINE auto reader() const {
      return [this](auto axis, int f, int t) LAMBDA {
        return load(values.template of<A, axis.value>(f, i, s, t));
      };
    }

    INLINE V operator[](int n) const {
      if constexpr (Metric<E>::ROTATES) return all[n];
      auto rise = [&](auto axis, int f) LAMBDA {
        return Stencil::central_rise([&](int t) LAMBDA { return reader()(axis, f, t); });
      };
      return Stencil::template one_cross<A>(c, at, rise, n);
    }
  };

  // All faces along x of a row, from the first cell's lower one.
  NOINLINE void add_along_x(const Context<E>& context, long j, long k, double* faces) const {
    Context<E> c = context;
    const Constants constants(c);
    const Values values(*this, j, k);
    double *const crosses = along_x, *const cells = crosses + CROSSES * PITCH;
    const long row = corner + c.row(j, k), stop = count;
    for (long i = -W; i < stop + 2; i += W) {
      auto value = [&](int f, int s) LAMBDA { return load(values.template of<0>(f, i, s)); };
      const Crosses<0> fresh(c, row + i, values, i, 0);
      auto kept = [&](int n) LAMBDA {
        const V found = fresh[n];
        store(crosses + n * PITCH + i, found);
        return found;
      };
      V flux[M];
      Stencil::template in_cell<0>(c, row + i, value, kept, flux);
      for_viscous([&](int m, int f) LAMBDA { store(cells + f * PITCH + i, flux[m]); });
    }
    for (long i = -1; i < stop; i += W) {
      auto value = [&](int f, int s) LAMBDA { return load(values.template of<0>(f, i, s)); };
      auto between = [&](int n) LAMBDA {
        return interpolated<2>([&](int s) LAMBDA { return load(crosses + n * PITCH + i + s); });
      };
      V flux[M];
      Stencil::template at_face<0>(c, row + i, value, between, flux);
      const Mask wall = face_above<0>(c, row + i).is_wall();
      for_viscous([&](int m, int f) LAMBDA {
        const double* cell = cells + f * PITCH + i;
        add_to(faces + i + 1, m, flux[m], load(cell) + load(cell + 1), wall);
      });
    }
  }

  // How far `advance` goes. A ring is filled by two rows of the first and one of the second.
  enum Goal { CROSS, CELL, FACE };

  // The upper faces of a row along y or z. They lack only the crosses two rows on, which replace
  // those of the row before, and f_v one row on, which replaces that of this row.
  template <int A, Goal GOAL>
  NOINLINE void advance(const Context<E>& context, long j, long k, double* faces = nullptr) const {
    Context<E> c = context;
    const Constants constants(c);
    const Values values(*this, j, k);
    double *const ring = rings + (A == 1 ? 0 : 1 + j) * RING * width, *crosses[3];
    UNROLL for (int s = 0; s < 3; s++)
      crosses[s] = ring + unsigned((A == 1 ? j : k) + s + 6) % 3 * CROSSES * W;
    double* const cells = ring + 3 * CROSSES * W;

    const long row = corner + c.row(j, k), stride = c.stride[A];
    for (long i = 0, stop = count; i < stop; i += W) {
      const long at = row + i, place = i * RING;
      auto value = [&](int f, int s) LAMBDA { return load(values.template of<A>(f, i, s)); };
      auto kept = [&](int n, int s) LAMBDA { return load(crosses[1 + s] + place + n * W); };
      const Crosses<A> fresh(c, at + 2 * stride, values, i, 2);
      auto between = [&](int n) LAMBDA {
        const V found = fresh[n];
        const V face = interpolated<2>([&](int s) LAMBDA { return s == 2 ? found : kept(n, s); });
        store(crosses[0] + place + n * W, found);
        return face;
      };
      V flux[M], sides[M];
      if constexpr (GOAL >= CELL) {
        Stencil::template in_cell<A>(
            c, at + stride, [&](int f, int s) LAMBDA { return value(f, 1 + s); },
            [&](int n) LAMBDA { return kept(n, 1); }, flux);
        for_viscous([&](int m, int f) LAMBDA {
          sides[m] = load(cells + place + f * W) + flux[m];
          store(cells + place + f * W, flux[m]);
        });
      }
      if constexpr (GOAL == FACE) {
        Stencil::template at_face<A>(c, at, value, between, flux);
        const Mask wall = face_above<A>(c, at).is_wall();
        for_viscous([&](int m, int) LAMBDA { add_to(faces + i, m, flux[m], sides[m], wall); });
      } else {
        UNROLL for (int n = 0; n < CROSSES; n++)
          between(n);
      }
    }
  }

  // Fills the ring of an axis below its first row, and adds to that row's lower faces.
  template <int A>
  INLINE void start(const Context<E>& c, long j, long k, double* faces) const {
    for (long n = 4; n > 2; n--) advance<A, CROSS>(c, j - n * (A == 1), k - n * (A == 2));
    advance<A, CELL>(c, j - 2 * (A == 1), k - 2 * (A == 2));
    advance<A, FACE>(c, j - (A == 1), k - (A == 2), faces);
  }

  static constexpr long slice_size(long height) { return (D == 3 ? height + 4 : 1) * ROW; }

 public:
  static constexpr int REACH = 2;
  // The doubles that are in use per cell of a 3D tile's plane.
  static constexpr long PER_CELL = 5 * N + RING;

  static constexpr long workspace(long most_rows) {
    return ALONG_X + (1 + (D == 3) * most_rows) * RING * WIDEST_TILE + 5 * slice_size(most_rows);
  }

  void use(double* memory, long tile_width, long height) {
    width = tile_width;
    along_x = memory + 8;
    rings = memory + ALONG_X;
    double* const values = rings + (1 + (D == 3) * height) * RING * width + (D == 3) * 2 * ROW + 8;
    for (int n = 0; n < 10; n++) slices[n] = values + n % 5 * slice_size(height);
  }

  // Takes up a tile, and adds to the lower faces along z of its first rows.
  void start_tile(const Context<E>& c, long first, long cells, long height, double* const* faces) {
    corner = first, count = cells, rows = height;
    if constexpr (D == 3) {
      for (long k = -2; k < 2; k++)
        for (long j = -2; j < rows + 2; j++) find_values(c, j, k);
      for (long j = 0; j < rows; j++) start<2>(c, j, 0, faces[j]);
    }
  }

  // Adds to the lower faces along y of a plane's first row.
  void start_plane(const Context<E>& c, long k, double* faces) const {
    for (long j = -2; j < 2; j++) find_values(c, j, D == 3 ? k + 2 : 0);
    start<1>(c, 0, k, faces);
  }

  // Adds to all faces along x of the next row, and to its upper ones along y and z.
  void add_row(const Context<E>& c, long j, long k, double* x, double* y, double* z) const {
    find_values(c, j + 2, D == 3 ? k + 2 : 0);
    if constexpr (D == 3) advance<2, FACE>(c, j, k, z);
    add_along_x(c, j, k, x);
    advance<1, FACE>(c, j, k, y);
  }
};

}  // namespace parssp

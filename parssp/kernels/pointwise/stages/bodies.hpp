// Solid bodies, by a mirror along each grid line.
//
// Solid cells hold NaN. A face whose stencil meets one is computed on a small copy of that stencil,
// in which every line turns back at the surface, and again in a narrow gap. What lies beyond a turn
// is the mirror image of the fluid, as behind a side's wall: vectors are reflected about the
// surface's true normal, or at a no-slip wall the velocity and the temperature about the wall's.
// Coefficients are mirrored too, a gas under gravity goes on hydrostatically, and the metric stays
// the grid's own. The later stages see only that copy, and a lane far from the body keeps its bits.
//
// Where a line grazes a slip surface, fluid enters through the step's face, and the line's own
// image would feed a cell with itself, which is unstable in 3D. So the state that is mirrored is a
// mean over the solid cell's fluid neighbours, with the weight n_a^2 for the one along axis a.
// Even so the images slowly feed a flow along the surface, unless shear is damped. So such faces
// are marked. A Riemann solver takes HLL there, and the scheme of Lax and Wendroff upwinds.
//
// An image has no slope along the normal, which on a curved surface, or in a swirl, is not the same
// as no friction. So of the viscous flux, a slanted surface passes just what its mirror negates.
#pragma once
#include "pointwise/pipeline.hpp"
#include "pointwise/thresholds.hpp"

namespace parssp {

// How a surface mirrors the fluid. boundaries/bodies/solids.py has the same list.
enum class SurfaceKind { STAIR, SLANTED, NO_SLIP };

// The surface where it cuts a grid line, for each lane. boundaries/bodies/solids.py fills the
// table.
template <class E>
struct Surface {
  // The WallKind of the step's face, and the SurfaceKind. A slip surface then has its NORMAL along
  // x, y and z, and its SLANT: the same along the grid's lines. A no-slip one has its VELOCITY and
  // its temperature.
  static constexpr int WALL = 0, KIND = 1, NORMAL = 2, SLANT = 5, VELOCITY = 2, SIZE = 8;
  V values[SIZE] = {};

  INLINE Mask is(SurfaceKind kind) const { return values[KIND] == double(kind); }

  // For the `lanes` that meet the solid `cells` at their lower (0) or upper (1) face along an axis.
  INLINE void read(const Context<E>& c, V cells, Mask lanes, int axis, int face) {
    for (int lane = 0; lane < W; lane++) {
      if (!lanes[lane]) continue;
      const double* entry = c.surface + ((long(cells[lane]) * E::D + axis) * 2 + face) * SIZE;
      UNROLL for (int k = 0; k < SIZE; k++)
        values[k][lane] = entry[k];
    }
  }

  // The M values `q` of a state or of its rate, behind a slip wall.
  INLINE void reflect(int axis, const Point<E>& point, const V* q, V* out) const {
    V arguments[E::M + E::D];
    UNROLL for (int m = 0; m < E::M; m++)
      arguments[m] = q[m];
    UNROLL for (int a = 0; a < E::D; a++)
      arguments[E::M + a] = values[NORMAL + a];
    for_axes<E::D>([&](auto across) LAMBDA {
      if (across.value == axis) E::mirrored(across, point, arguments, out);
    });
  }

  // The images of a point's state and, with DOT, of its `rate`.
  template <bool DOT>
  INLINE void image(int axis, const Point<E>& point, const V* rate, V (*out)[E::M]) const {
    reflect(axis, point, point.q, out[0]);
    if constexpr (DOT) reflect(axis, point, rate, out[1]);
    if constexpr (E::NO_SLIP_BODY) {
      V arguments[E::M + 4], stuck[2][E::M];
      UNROLL for (int k = 0; k < E::M + 4; k++)
        arguments[k] = k < E::M ? rate[k] : values[VELOCITY + k - E::M];
      E::no_slip_image(point, arguments, stuck[0]);
      if constexpr (DOT) E::no_slip_image_dot(point, arguments, stuck[1]);
      UNROLL for (int copy = 0; copy <= DOT; copy++) {
        UNROLL for (int m = 0; m < E::M; m++)
          out[copy][m] = is(SurfaceKind::NO_SLIP) ? stuck[copy][m] : out[copy][m];
      }
    }
  }
};

// The cells that a vector of faces normal to A reads: G on either side, and from each of those
// ACROSS along every other axis. Each lane has cells of its own.
template <class E, int A, int G, int ACROSS, bool DOT>
class MirroredStencil {
  static constexpr int M = E::M, HALF = E::D == 1 ? 0 : E::D == 2 ? ACROSS : ACROSS * (ACROSS + 1);
  static constexpr int SLAB = 2 * HALF + 1, SIZE = 2 * G * SLAB, ORIGIN = (G - 1) * SLAB + HALF;

  const Context<E>& c;
  V state[M][SIZE], rhs[DOT ? M : 1][SIZE], auxiliary[E::AUXILIARY][SIZE];
  Mask slanted = {};  // the lanes that meet a slanted slip surface

  // The arms of the two other axes interleave.
  static constexpr int stride(int axis) {
    return axis == A ? SLAB : axis == (A == 0) ? 1 : ACROSS + 1;
  }

  // Calls body(axis, steps) for a cell and for those on its arms.
  template <class Body>
  static INLINE void for_arms(Body body) {
    body(A, 0);
    for (int axis = 0; axis < E::D; axis++)
      for (int s = -ACROSS; s <= ACROSS; s++)
        if (axis != A && s) body(axis, s);
  }

  INLINE void copy(long at, int to) {
    UNROLL for (int m = 0; m < M; m++) {
      state[m][to] = load(c.state + c.index(m, at));
      if constexpr (DOT) rhs[m][to] = load(c.rhs + c.index(m, at));
    }
    UNROLL for (int g = 0; g < E::AUXILIARY; g++)
      auxiliary[g][to] = load(c.auxiliary + g * c.component_stride + at);
  }

  // A cell of the stencil on its way to become an image.
  struct Sample {
    Point<E> point;
    V rate[M];
  };

  INLINE Sample sample(int cell) const {
    Sample found = {c.place(0), {}};
    UNROLL for (int m = 0; m < M; m++) {
      found.point.q[m] = state[m][cell];
      if constexpr (DOT) found.rate[m] = rhs[m][cell];
    }
    UNROLL for (int g = 0; g < E::AUXILIARY; g++)
      found.point.auxiliary[g] = auxiliary[g][cell];
    return found;
  }

  // Where a line meets a body: its first solid cell, and the fluid cell before it.
  struct Turn {
    int solid, fluid;
  };

  // Takes a gas from the centre of one cell to that of another: hydrostatically under gravity, and
  // in the lanes that are `rigid` with the angular velocity of a viscous swirl.
  INLINE void carry(Sample& gas, int from, int to, Turn turn, Mask rigid = ~Mask{}) const {
    if constexpr (E::HYDROSTATIC) {
      V arguments[M + 2 * E::D + 1], q[M];
      UNROLL for (int m = 0; m < M; m++)
        arguments[m] = gas.rate[m];
      UNROLL for (int a = 0; a < E::D; a++) {
        const V* centres = auxiliary[E::CENTRE_FIELDS[a]];
        arguments[M + a] = centres[to] - centres[from];
        arguments[M + E::D + a] = centres[turn.solid] - centres[turn.fluid];
      }
      if constexpr (E::SYMMETRIC) {
        const V ratio = auxiliary[E::CENTRE_FIELDS[0]][to] / auxiliary[E::CENTRE_FIELDS[0]][from];
        arguments[M + 2 * E::D] = rigid & (abs(ratio) < MOST_RADIUS_RATIO) ? ratio : splat(1);
      }
      if constexpr (DOT) E::hydrostatic_dot(gas.point, arguments, gas.rate);
      E::hydrostatic(gas.point, arguments, q);
      UNROLL for (int m = 0; m < M; m++)
        gas.point.q[m] = q[m];
    }
  }

  // From 0 to 1: the least of 2 min(a, b) / (a + b) over the flux's coefficients at two points. It
  // keeps a heavy medium from taking on the velocity of a light one, which would create energy.
  static INLINE V likeness(const Point<E>& one, const Point<E>& other) {
    V a[E::COEFFICIENTS + 1], b[E::COEFFICIENTS + 1], least = splat(1);
    E::coefficients(one, a);
    E::coefficients(other, b);
    for (int k = 0; k < E::COEFFICIENTS; k++)
      least = a[k] == b[k] ? least : min(least, 1 - abs(a[k] - b[k]) / (abs(a[k]) + abs(b[k])));
    return least;
  }

  // What the neighbours across a line add to the mean that is mirrored: their shares of what is
  // uniform at rest, and of the rate. The line keeps the share `own`.
  struct Across {
    V own = {}, uniform[M] = {}, rate[M] = {};
    Mask lanes = {};
  };

  // Adds to `across` the `lanes` in which the line meets a slanted surface at this turn.
  NOINLINE void look_across(const Surface<E>& surface, Turn turn, Mask lanes,
                            Across& across) const {
    lanes &= surface.is(SurfaceKind::SLANTED);
    if (!any(lanes)) return;
    const V* slant = surface.values + surface.SLANT;
    const V outward = turn.solid > turn.fluid ? -slant[A] : slant[A];
    V own = max(outward * outward, splat(LEAST_OWN_WEIGHT)), total = own, sums[2][M] = {};
    for (int axis = 0; axis < E::D; axis++)
      for (int s = -1; s <= 1 && axis != A; s += 2) {
        const int from = turn.solid + s * stride(axis);
        const Mask used =
            (double(s) * outward * slant[axis] > 0) & ~(auxiliary[E::BODY_FIELD][from] > 0);
        Sample neighbour = sample(from);
        carry(neighbour, from, turn.solid, turn);
        const V weight =
            slant[axis] * slant[axis] * likeness(neighbour.point, sample(turn.fluid).point);
        V uniform[M];
        E::uniform_at_rest(neighbour.point, uniform);
        total += used ? weight : V{};
        UNROLL for (int m = 0; m < M; m++) {
          sums[0][m] += used ? weight * uniform[m] : V{};
          if constexpr (DOT) sums[1][m] += used ? weight * neighbour.rate[m] : V{};
        }
      }
    across.lanes |= lanes;
    across.own = lanes ? own / total : across.own;
    UNROLL for (int m = 0; m < M; m++) {
      across.uniform[m] = lanes ? sums[0][m] / total : across.uniform[m];
      if constexpr (DOT) across.rate[m] = lanes ? sums[1][m] / total : across.rate[m];
    }
  }

  // Replaces the sample of a cell by its mean with the neighbours across the line.
  INLINE void take_mean(Sample& own, int cell, Turn turn, const Across& across) const {
    Sample mean = own;
    carry(mean, cell, turn.solid, turn);
    V uniform[M], q[M];
    E::uniform_at_rest(mean.point, uniform);
    UNROLL for (int m = 0; m < M; m++)
      uniform[m] = fma(across.own, uniform[m], across.uniform[m]);
    E::from_uniform(mean.point, uniform, q);
    UNROLL for (int m = 0; m < M; m++)
      mean.point.q[m] = q[m], mean.rate[m] = fma(across.own, mean.rate[m], across.rate[m]);
    carry(mean, turn.solid, cell, turn);
    UNROLL for (int m = 0; m < M; m++) {
      own.point.q[m] = across.lanes ? mean.point.q[m] : own.point.q[m];
      own.rate[m] = across.lanes ? mean.rate[m] : own.rate[m];
    }
  }

  // In the `lanes`, puts the image of the cell `from` in the cell `to`.
  NOINLINE void mirror_cell(const Surface<E>& surface, int axis, Mask lanes, int from, int to,
                            Turn turn, const Across* across = nullptr) {
    Sample cell = sample(from);
    if (across && any(across->lanes)) take_mean(cell, from, turn, *across);
    carry(cell, from, to, turn, surface.is(SurfaceKind::SLANTED));
    V image[2][M];
    surface.template image<DOT>(axis, cell.point, cell.rate, image);
    UNROLL for (int m = 0; m < M; m++) {
      state[m][to] = lanes ? image[0][m] : state[m][to];
      if constexpr (DOT) rhs[m][to] = lanes ? image[1][m] : rhs[m][to];
    }
    // The image of a ghost is fluid again.
    V& behind = cell.point.auxiliary[E::WALL_FIELD];
    const V wall = surface.values[surface.WALL];
    behind = wall == 0 ? behind : behind == 0 ? wall : V{};
    UNROLL for (int g = 0; g < E::AUXILIARY; g++)
      if (E::IS_MIRRORED[g]) auxiliary[g][to] = lanes ? cell.point.auxiliary[g] : auxiliary[g][to];
  }

  // In the `lanes`, mirrors the mark of a material jump to the face `to` from the other side of the
  // face `wall`, which has none. Faces count from the stencil's own.
  INLINE void mirror_mark(Mask lanes, int wall, int to) {
    if constexpr (E::MARK_FIELDS[A] >= 0) {
      V* marks = auxiliary[E::MARK_FIELDS[A]] + ORIGIN;
      const V image = to == wall ? V{} : marks[(2 * wall - to) * SLAB];
      marks[to * SLAB] = lanes ? image : marks[to * SLAB];
    }
  }

  // Mirrors the line along `axis` through the cell `origin`, REACH cells to either side. Those of
  // the upper side start at 1 and those of the lower at LOW, in steps from that cell.
  template <int LOW, int REACH>
  NOINLINE void mirror_line(int axis, int origin, Mask lanes) {
    auto cell = [&](int side, int n) LAMBDA {
      return origin + (side ? 1 + n : LOW - n) * stride(axis);
    };
    auto turn = [&](int side, int n) LAMBDA { return Turn{cell(side, n), cell(side, n - 1)}; };
    // A mean would carry water onto a dry bank.
    constexpr bool MEAN = LOW == 0 && ACROSS > 0 && E::D > 1 && !(E::MAY_DRY && E::BALANCED);
    Surface<E> surfaces[2];
    Across across[2];
    Mask first[2][REACH];  // the lanes in which this is the first solid cell
    for (int side = 0; side < 2; side++) {
      Mask open = lanes;
      for (int n = 0; n < REACH; n++) {
        const V body = auxiliary[E::BODY_FIELD][cell(side, n)];
        first[side][n] = open & (body > 0);
        open &= ~first[side][n];
        if (!any(first[side][n])) continue;
        surfaces[side].read(c, body, first[side][n], axis, 1 - side);
        slanted |= first[side][n] & surfaces[side].is(SurfaceKind::SLANTED);
        if constexpr (MEAN)
          look_across(surfaces[side], turn(side, n), first[side][n], across[side]);
      }
    }
    auto mirror = [&](int side, int wall, int n) {
      const Mask met = first[side][wall];
      if (!any(met)) return;
      const int from = cell(side, 2 * wall - 1 - n), to = cell(side, n);
      if (axis != A) return mirror_cell(surfaces[side], axis, met, from, to, turn(side, wall));
      for_arms([&](int arm, int s) LAMBDA {
        const int shift = s * stride(arm);
        mirror_cell(surfaces[side], A, met, from + shift, to + shift, turn(side, wall),
                    MEAN && s == 0 ? across + side : nullptr);
      });
      mirror_mark(met, side ? wall : -wall, side ? n : -n);
    };
    // An image may show another that lies nearer to the face, so the nearest come first.
    for (int n = 0; n < REACH; n++) {
      for (int wall = n; wall > 0; wall--) mirror(0, wall, n);
      for (int wall = n; wall >= 0; wall--) mirror(1, wall, n);
      mirror(0, 0, n);
    }
  }

 public:
  // Whether any cell of the stencil is solid, in these lanes.
  static INLINE bool meets_body(const Context<E>& c, long at, Mask lanes) {
    Mask found = {};
    for (int s = 1 - G; s <= G; s++)
      for_arms([&](int axis, int n) LAMBDA {
        found |= is_solid(c.place(at + s * c.stride[A] + n * c.stride[axis]));
      });
    return any(found & lanes);
  }

  // For the faces above the cells at `at`. In the `lanes`, one of a face's cells must be fluid.
  INLINE MirroredStencil(const Context<E>& c, long at, Mask lanes) : c(c) {
    for (int s = 1 - G; s <= G; s++) {
      const int centre = ORIGIN + s * SLAB;
      for_arms([&](int axis, int n) LAMBDA {
        copy(at + s * c.stride[A] + n * c.stride[axis], centre + n * stride(axis));
      });
      if constexpr (ACROSS > 0) {
        const Mask fluid = lanes & ~(auxiliary[E::BODY_FIELD][centre] > 0);
        for (int axis = 0; axis < E::D; axis++)
          if (axis != A && any(fluid)) mirror_line<-1, ACROSS>(axis, centre, fluid);
      }
    }
    mirror_line<0, G>(A, ORIGIN, lanes);
    V& mark = auxiliary[E::BODY_FIELD][ORIGIN];
    mark = slanted ? splat(BESIDE_SLANT) : mark;
  }

  // A block of these cells, in which the face's lower cell has the offset 0.
  INLINE Context<E> context() const {
    Context<E> copy = c;
    auto at_origin = [](const V* field) { return reinterpret_cast<const double*>(field + ORIGIN); };
    copy.state = at_origin(state[0]);
    copy.rhs = DOT ? at_origin(rhs[0]) : nullptr;
    copy.auxiliary = at_origin(auxiliary[0]);
    copy.component_stride = SIZE * W;
    for (int axis = 0; axis < E::D; axis++) copy.stride[axis] = stride(axis) * W;
    return copy;
  }
};

// The first stage of the pipeline P.
template <class P>
struct Bodies {
  using E = typename P::E;
  static constexpr int M = E::M, LINES = P::LINES, GHOST = P::GHOST;
  // How far from its own line a face reads.
  static constexpr int ACROSS = E::CROSS_PARTS > 0 && E::REACH > 1
                                    ? 2
                                    : E::VISCOUS || !P::DOT || P::Flux::KIND == FluxKind::COMPACT;

  // Twice the fluxes through the faces above `at`; false, if no body affects them.
  template <int A>
  static INLINE bool face(const Context<E>& c, long at, V* h) {
    V near[LINES];  // A copy, so that the fluxes of other faces can stay in registers.
    if (!SELDOM(any(E::body(c.place(at)) != 0)) || !beside_body<A>(c, at, near)) return false;
    UNROLL for (int line = 0; line < LINES; line++)
      h[line] = near[line];
    return true;
  }

  // `face`, for faces that are near a body.
  template <int A>
  static NOINLINE bool beside_body(const Context<E>& c, long at, V* h) {
    using Stencil = MirroredStencil<E, A, E::REACH, ACROSS, P::DOT>;
    const Mask wetted = ~(is_solid(c.place(at)) & is_solid(c.place(at + c.stride[A])));
    if (!any(wetted)) {
      for (int line = 0; line < LINES; line++) h[line] = V{};
      return true;
    }
    if (!Stencil::meets_body(c, at, wetted)) return false;
    const Stencil stencil(c, at, wetted);
    Context<E> mirrored = stencil.context();
    Surface<E> surface;  // of the lanes whose face is itself a step
    for (int side = 0; side < 2 && FRICTION; side++) {
      const V body = E::body(c.place(at + side * c.stride[A]));
      surface.read(c, body, wetted & (body > 0), A, 1 - side);
    }
    from_copy<A>(mirrored, surface, h);
    if constexpr (E::REACH == 1 && !P::DOT) {
      const Mask slanted = face_above<A>(mirrored, 0).is_beside_slant();
      if (c.dissipation != 0 || !any(slanted)) return true;
      V damped[LINES];
      mirrored.dissipation = 1;
      from_copy<A>(mirrored, surface, damped);
      for (int line = 0; line < LINES; line++) h[line] = slanted ? damped[line] : h[line];
    }
    return true;
  }

  // For the limiter's flux, which sees stair steps: where one of a face's two points is solid, it
  // becomes the other's mirror image in that face.
  template <int A>
  static INLINE void mirror(const Face<A, E>& face, Point<E>& lower, Point<E>& upper) {
    auto replace = [&](Point<E>& point, const Point<E>& other) LAMBDA {
      const Mask solid = is_solid(point);
      V arguments[M + E::D], image[M];
      UNROLL for (int m = 0; m < M; m++)
        arguments[m] = other.q[m];
      face.append_normal(arguments);
      E::mirrored(Axis<A>{}, other, arguments, image);
      UNROLL for (int m = 0; m < M; m++)
        point.q[m] = solid ? image[m] : point.q[m];
      UNROLL for (int g = 0; g < E::AUXILIARY; g++)
        if (E::IS_MIRRORED[g]) point.auxiliary[g] = solid ? other.auxiliary[g] : point.auxiliary[g];
    };
    replace(lower, upper);
    replace(upper, lower);
  }

  // The balanced field in a `cell` on a grid line through the one at `at`, mirrored as the fluxes
  // that balance its gradient see it.
  static INLINE V balanced_field(const Context<E>& c, long at, long cell) {
    if constexpr (E::HAS_BALANCED_FIELD)
      if (SELDOM(any(E::body(c.place(at)) < 0))) return mirrored_field(c, at, cell - at);
    return E::balanced_field(c.place(cell));
  }

 private:
  // Whether there is a viscous flux, and a surface can be slanted.
  static constexpr bool FRICTION = P::FIELDS > P::OF_VISCOUS&& E::D > 1;

  // The later stages of the pipeline, on the copy of a stencil.
  template <int A>
  static INLINE void from_copy(const Context<E>& copy, const Surface<E>& surface, V* h) {
    V fields[2 * GHOST][P::FIELDS + 1];
    for (int s = 0; s < 2 * GHOST; s++)
      P::template derive<A>(copy, (s + 1 - GHOST) * copy.stride[A], fields[s]);
    auto get = [&](int field, int s) LAMBDA { return fields[s + GHOST - 1][field]; };
    P::template from_stencil<A>(copy, 0, get, h);
    if constexpr (FRICTION)
      if (any(surface.is(SurfaceKind::SLANTED))) remove_friction<A>(copy, surface, fields, h);
  }

  // At the steps of a slanted `surface`, takes from `h` the part of the viscous flux that the
  // mirror keeps: the stress along the true surface, its work, and heat.
  template <int A>
  static NOINLINE void remove_friction(const Context<E>& copy, const Surface<E>& surface,
                                       const V (*fields)[P::FIELDS + 1], V* h) {
    auto get = [&](int field, int s) LAMBDA {
      return fields[s + GHOST - 1][P::OF_VISCOUS + field];
    };
    V viscous[LINES] = {}, image[LINES];
    if constexpr (E::SYMMETRIC)
      Symmetry<E, GHOST, P::DOT>::template add_viscous<A>(copy, 0, get, viscous);
    else
      Viscous<E, P::DOT>::template add<A, LINES>(copy, 0, get, viscous);
    for (int line = 0; line < LINES; line += M)
      surface.reflect(A, copy.place(0), viscous + line, image + line);
    const Mask slanted = surface.is(SurfaceKind::SLANTED);
    for (int line = 0; line < LINES; line++)
      h[line] = slanted ? h[line] - .5 * (viscous[line] + image[line]) : h[line];
  }

  // Walks that `offset` from the cell at `at`, but turns back at each solid cell.
  static NOINLINE V mirrored_field(const Context<E>& c, long at, long offset) {
    int axis = E::D - 1;
    while (offset % c.stride[axis]) axis--;
    const int steps = offset / c.stride[axis], reach = steps < 0 ? -steps : steps;
    auto place = [&](int s) LAMBDA { return c.place(at + s * c.stride[axis]); };
    V here = {}, way = splat(steps < 0 ? -1 : 1), field = {};
    for (int step = 1; step <= reach; step++) {
      Mask blocked = {};
      for (int s = -step; s <= step; s++) blocked |= (here + way == double(s)) & is_solid(place(s));
      here = blocked ? here : here + way;
      way = blocked ? -way : way;
    }
    for (int s = -reach; s <= reach; s++)
      field = here == double(s) ? E::balanced_field(place(s)) : field;
    return field;
  }
};

}  // namespace parssp

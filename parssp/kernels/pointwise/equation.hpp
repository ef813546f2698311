// All that the kernels may ask of an equation on a grid.
//
// Generated source defines `struct Equation : EquationInterface`. It overrides the constants of the
// features that a case has, and defines their functions. The rest stay deleted, so that a call to
// one fails to compile, by name.
//
// A function fills `out` with M values unless its comment says otherwise. `d` is a further
// argument, mostly the M values that a linear map is applied to. A name that ends in `_dot` is the
// time derivative of the function before it, where u_t is `d`.
#pragma once
#include "pointwise/context.hpp"

namespace parssp {

// Which `Metric` a grid has.
enum class Geometry { UNIT, DIAGONAL, FULL };

struct EquationInterface {
  // Stand-ins for each Axis<A>, and for Point<Equation>.
  struct AnyAxis;
  struct AnyPoint;
#define SCALAR(name) static V name(AnyPoint) = delete
#define VALUES(name) static void name(AnyPoint, V* out) = delete
#define MAP(name) static void name(AnyPoint, const V* d, V* out) = delete
#define AXIS_SCALAR(name) static V name(AnyAxis, AnyPoint) = delete
#define AXIS_VALUES(name) static void name(AnyAxis, AnyPoint, V* out) = delete
#define AXIS_MAP(name) static void name(AnyAxis, AnyPoint, const V* d, V* out) = delete

  // ---- Every equation
  static constexpr int D = 1, M = 1;  // axes and variables
  static constexpr int AUXILIARY = 0,
                       CONSTANTS = 0;  // entries of a point's `auxiliary` and `parameters`
  static constexpr int TRACERS = 0;    // the last variables: the first, times a fraction
  static constexpr double DRY = 0;     // a carrier of at most this density is empty
  static constexpr int BOUNDS = 0;
  static constexpr bool STRICT[1] = {};  // per bound, whether it must stay above zero
  VALUES(bounds);                        // BOUNDS values, of which none may be negative
  VALUES(slacks);                        // the part of each that is room for rounding
  VALUES(forgiven);  // the state, put back inside the bounds that it misses by rounding

  // ---- Fluxes and sources
  static constexpr bool HAS_FLUX = false, HAS_SOURCE = false;
  static constexpr bool MAY_BE_FAST = false;  // whether the source may outrun the step
  AXIS_VALUES(flux);
  AXIS_MAP(flux_dot);
  AXIS_MAP(jacobian);  // f'(q)
  AXIS_SCALAR(speed);  // a bound on its eigenvalues
  AXIS_MAP(left);      // its eigenvectors
  AXIS_MAP(right);
  VALUES(source);  // and then whether it is too fast for the step
  MAP(source_dot);

  // ---- A source that the flux balances at rest: the sum of `balance` times the field's gradient
  static constexpr bool BALANCED = false;
  SCALAR(balanced_field);
  AXIS_VALUES(balance);
  VALUES(level);    // what the split flux dissipates in place of the state
  VALUES(offsets);  // at rest, the primitives less these are uniform

  // ---- The scheme
  static constexpr int REACH = 1;                // the cells that F reads on each side of a face
  static constexpr bool LIMITED = false;         // whether the positivity limiter is built
  static constexpr bool GUARDS_SPEED = false;    // whether it holds back nearly empty cells too
  static constexpr bool LIMITS_FDOT = false;     // whether the centred Fdot is limited at fronts
  static constexpr bool SHARES_WEIGHTS = false;  // whether split components follow the density
  static constexpr bool DROPS_FAINT = false;     // whether a gas's faint momenta become zero

  // ---- What the variables are. A place is -1 if there is none.
  static constexpr int DENSITY = -1;              // among the conserved variables
  static constexpr int PRIMITIVE_DENSITY = -1;    // among the primitives
  static constexpr int PRESSURE = -1;             // likewise
  static constexpr int MOMENTA = 0;               // how many follow a gas's density
  static constexpr bool SENSED[1] = {};           // per variable, whether it can be rough
  static constexpr bool STEEPENS[1][1] = {};      // per axis and primitive: can it show a shock?
  static constexpr bool SOUND_PAIR = false;       // whether the outermost waves are sound
  static constexpr bool CARRIES_DENSITY = false;  // whether there are contacts
  static constexpr bool MAGNETIC = false;         // MHD with cleaning
  static constexpr bool MAY_DRY = false;          // shallow water
  static constexpr bool NONCONVEX = false;        // a scalar's flux may have an inflection
  static constexpr bool MATERIALS = false;        // a coefficient of the flux may jump
  VALUES(per_density);                            // dq/drho at a fixed velocity and pressure
  VALUES(primitives);
  SCALAR(gravity);         // of shallow water
  SCALAR(cleaning_speed);  // of MHD
  AXIS_SCALAR(mark);       // nonzero if a coefficient jumps at the cell's upper face

  // ---- Riemann solvers. After the first two, these read a point's primitives, and not its state.
  VALUES(perturbations);     // the primitives less their offsets
  AXIS_VALUES(cell_signal);  // as `signal`
  VALUES(conserved);
  VALUES(face_bounds);  // as `bounds`
  AXIS_VALUES(face_flux);
  AXIS_VALUES(face_balance);
  VALUES(sizes);                // against which changes count as small; split fluxes read the state
  VALUES(per_weak_change);      // one over a change that alters the waves themselves
  AXIS_VALUES(signal);          // two values: the flow's velocity, and its waves' speed against it
  AXIS_VALUES(flow_and_sound);  // two values: the speeds of the flow along the face, and of sound
  AXIS_VALUES(eigenvalues);
  AXIS_MAP(to_waves);  // from a change of the primitives
  AXIS_MAP(from_waves);
  AXIS_MAP(state_from_waves);
  AXIS_MAP(face_left);  // as `left`, in the order of `eigenvalues`
  AXIS_MAP(face_right);

  // ---- The viscous flux: see stages/viscous.hpp
  static constexpr bool VISCOUS = false;
  static constexpr int VISCOUS_VALUES = 0, VISCOUS_PARTS = 0, CROSS_PARTS = 0;
  static constexpr int TEMPERATURE = -1;           // its place among the values
  static constexpr bool IS_VISCOUS[1] = {};        // per variable, whether it has such a flux
  static constexpr bool IS_COEFFICIENT[1] = {};    // per value, whether the law reads it
  static constexpr bool IN_PART[1][1][1][1] = {};  // per axis, where `viscous_weights` is not zero
  SCALAR(diffusivity);
  VALUES(viscous_values);  // VISCOUS_VALUES of them
  MAP(viscous_values_dot);
  AXIS_VALUES(viscous_weights);  // (part, x y z, value): the weight of a derivative in a part
  AXIS_MAP(viscous_law);         // `d` holds the values and the parts
  AXIS_MAP(viscous_law_dot);     // and then their time derivatives

  // ---- The grid: see metric.hpp
  static constexpr Geometry GEOMETRY = Geometry::UNIT;
  static constexpr bool STRETCHED[3] = {};
  static constexpr bool LOCAL_SPEEDS = false;  // whether a speed counts against its own cell
  static constexpr int VECTOR_COUNT = 0;       // the vectors that rotate with a face
  static constexpr int VECTORS[1][1] = {};     // the places of their components
  static constexpr bool ISOTROPIC = false;     // whether it looks the same in every frame
  static constexpr bool OBLIQUE_ENDS = false;  // a sector that is no quarter or half turn
  AXIS_SCALAR(per_width);
  AXIS_SCALAR(gap);
  AXIS_VALUES(cell_vector);  // D values
  MAP(speed_along);          // one value: `speed` for the flux along the vector `d`

  // ---- Walls: see face.hpp. `d` holds M values and then the wall's unit normal.
  static constexpr bool WALLS = false;  // whether some ghosts are no exact mirror image
  SCALAR(wall_kind);                    // of the wall that a cell lies behind
  AXIS_MAP(through_wall);               // what a wall passes of a flux
  AXIS_MAP(mirrored);                   // the image of a state

  // ---- Bodies: see stages/bodies.hpp
  static constexpr bool BODIES = false, NO_SLIP_BODY = false;
  static constexpr bool HYDROSTATIC = false;  // gravity without a background, or a viscous swirl
  static constexpr bool HAS_BALANCED_FIELD = false;       // whether `balanced_field` is not just 0
  static constexpr int BODY_FIELD = -1, WALL_FIELD = -1;  // places among `auxiliary`
  static constexpr int CENTRE_FIELDS[1] = {}, MARK_FIELDS[1] = {};  // the same, per axis
  static constexpr bool IS_MIRRORED[1] = {};  // per auxiliary field, whether an image copies it
  static constexpr int COEFFICIENTS = 0;
  VALUES(coefficients);  // those of the flux that vary with position
  SCALAR(body);
  MAP(no_slip_image);  // `d` holds u_t, three components of the wall's velocity, and its T or 0
  MAP(no_slip_image_dot);
  // `d` holds u_t, the way to go, that between the centres at the wall, and the ratio of the radii.
  MAP(hydrostatic);
  MAP(hydrostatic_dot);
  VALUES(uniform_at_rest);  // the variables in which neighbours are averaged
  MAP(from_uniform);        // the state that has those

  // ---- Symmetry: see stages/symmetry.hpp
  static constexpr bool SYMMETRIC = false;
  static constexpr int HOOPS = 0, HOOP[1] = {};  // the variables with a hoop flux: each one's place
  static constexpr bool IS_WEIGHED[1] = {};      // per variable: is its weight other than 1?
  static constexpr bool IS_CONSERVED[1] = {};    // is its weighted sum conserved?
  static constexpr bool WEIGHS_VISCOUS[1] = {};  // does its viscous flux take the weight too?
  static constexpr double TWIST[1] = {};  // how far its power of r exceeds a scalar's, as a share
  static constexpr int LIKE_SCALAR = -1;  // a variable that has the weight of a scalar
  static constexpr int LIFTED = -1;       // the energy, if gravity has a radial part
  static constexpr int HOOP_STRAIN = -1;  // its place among the viscous values
  VALUES(cell_weights);
  AXIS_VALUES(face_weights);      // of the cell's upper face
  AXIS_VALUES(per_weights);       // one over the weights that divide a cell's flux differences
  AXIS_VALUES(per_mean_weights);  // the same for the limiter's flux
  AXIS_VALUES(hoop);
  AXIS_MAP(hoop_dot);
  AXIS_MAP(hoop_force);  // one value; `d` holds the viscous values and a rise in the hoop strain
  AXIS_MAP(hoop_force_dot);
  VALUES(geometric_source);
  SCALAR(lift);    // r times gravity along it
  SCALAR(closed);  // nonzero if the cell's upper face along x is a wall or the axis

  // ---- Implicit stages in a cell: see implicit/relaxation.hpp and newton.hpp
  static constexpr bool NONNEGATIVE[1] = {};  // per variable, whether it is a bound itself
  VALUES(relaxation);                         // G, and then its rate
  MAP(values);                                // G and Gdot
  MAP(slopes);  // their Jacobians and rounding errors; in a split step, what `CellOde` lists

  // ---- Split steps: see implicit/cell_ode.hpp and fronts.hpp
  static constexpr int DRIVEN = 0, ROWS[1] = {};          // the variables that the source acts on
  static constexpr bool EMPTIABLE[1] = {}, SINK[1] = {};  // of those: may it be 0? Is it drained?
  static constexpr int SWITCHES = 0, KIND[1] = {};        // where the source jumps or has a pole
  static constexpr int ENTRIES = 0, ENTRY[1] = {};        // where its Jacobian is not zero
  static constexpr int SHOCK_REACH = 0, FRONT_REACH = 0;  // how far to look for a captured front
  static constexpr bool MINDS_LEAPS = false;  // whether implicit stages give way at a switch
  static constexpr bool BENT = false;         // whether grid lines may be curved
  VALUES(plain);                              // the source's rows, and then whether it is fast
  MAP(rates);    // those rows with ramps for jumps; `d` is the time, the widths and the forcing
  MAP(levels);   // of the switches, and then their sizes and widths
  MAP(noise);    // the rounding error of `rates`
  MAP(drained);  // the state with its films at rest, where `d` is that before the source
  VALUES(gas);   // a `GasState`
  VALUES(with_slope);  // a scalar's source, and its derivative
  SCALAR(heating);     // the source's part of dp/dt
  SCALAR(squared_rate);
  SCALAR(squared_frequency);
  SCALAR(damping);

  // ---- The ranges of a scalar or of tracers: see cpu/range_survey.hpp
  static constexpr int RANGED = 0, SUMS = 0, TIME_FACTORS = 0;
  static constexpr bool CARRIED = false;  // whether they are fractions of the first variable
  static constexpr double NO_BOUND = 0;   // what stands for infinity
  VALUES(time_factors);                   // the parts of `push` that depend on time alone
  AXIS_MAP(push);      // one value: the rate at which sources move the quantity that `Axis` names
  MAP(gains);          // the rate at which each of the SUMS changes
  VALUES(for_pushed);  // in fact calls its one argument with each Axis that has a `push`

#undef SCALAR
#undef VALUES
#undef MAP
#undef AXIS_SCALAR
#undef AXIS_VALUES
#undef AXIS_MAP
};

}  // namespace parssp

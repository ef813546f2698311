// What Python passes to the kernels. backend/abi.py reads the structs from this file, so their
// fields are plain: longs, doubles, pointers, earlier structs, and arrays of those.
//
// A register holds one padded array per component. Pointers address cell (0, 0, 0) of the first
// component, strides count doubles, and axes run x first.
#pragma once
#include <stddef.h>

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace parssp {

// One rank's cells, and the numbers that the kernels need on them.
struct Block {
  long cells[3], stride[3], component_stride;
  long velocity_count;  // of a kinetic model, each a copy of the equation; otherwise 1
  long parameter_count;
  const double* parameters;
  const double* auxiliary;  // a register of fields that depend on position alone
  double inverse_spacing[3];
  double per_speed[3];    // what a unit speed adds to the CFL number of a unit step
  double epsilon[3];      // of the WENO weights, relative to the squared size of the data
  double least_speed[3];  // splitting speeds are at least this
  double speed_limit[3];  // past which the limiter looks at a cell, with E::GUARDS_SPEED
  double dissipation;     // and are multiplied by this: 0 is central, negative is downwind
  double fastest;         // the largest wave speed on the grid at the start of the step
  double narrowest;       // the least width of any cell
  double step;            // the length of the step if sweeps are to report a fast source; else 0
  double rate_limit;      // the largest rate of a source that is not fast
  long without_local_source;  // whether the operator leaves it out: see implicit/split_source.hpp
  const double* spans;        // per tracer, the width of the range of its fraction
  const bool* linked;         // per tracer, whether it may be in a linear relation with others
  const double* surface;      // of the solid bodies: see pointwise/stages/bodies.hpp
  char* suspect;              // per row: set where a check fails, and cleared after a repair
};

// A register and its weight in a linear combination.
struct Term {
  double weight;
  const double* values;
};

enum Check : long { UNCHECKED, ADMISSIBLE, ADMISSIBLE_AND_SPEEDS };

// out = sum of terms + weight * (the operator's value). `out` may be one of its own terms.
struct Update {
  double* out;
  double weight;
  long count;
  const Term* terms;
  Check check;
  double time;  // of `out`
};

// The values of `Report::failed`. A fast source outranks a bad stage, which it may have caused.
constexpr double BAD_STAGE = 1, FAST_SOURCE = 2;

// What the checks found. All are maxima, so that ranks can combine them in any order.
struct Report {
  double failed;
  double speed[3];
  double diffusivity;
  double inverse_step;  // one cell's speeds times `per_speed`, summed over the axes
};

// Where an operator is evaluated. Second derivatives may need `rhs`, which is F(state).
struct Input {
  const double *state, *rhs;
  double time;
};

using Progress = bool (*)();

// The cells that a sweep works on. Along x, `first` is a multiple of 8, and so is `stop` unless the
// block ends there. If `progress` is set, it is called now and then until it gives true.
struct Region {
  long first[3], stop[3];
  Progress progress;
};

// weight * F(input) + weight_dot * Fdot(input)
struct Evaluation {
  Input input;
  double weight, weight_dot;
};

// A stage for the positivity limiter to repair, and all that went into it.
struct Repair {
  double* stage;
  double time;
  long base_count;
  const Term* base;  // the convex combination w of earlier states
  long evaluation_count;
  const Evaluation* evaluations;
  double* theta;     // the share of the high-order flux, per cell; 1 where nothing is limited
  char* touched;     // per row: whether `propose` must look at it
  char* lowered;     // per row: whether it may hold a theta below 1
  long first_order;  // whether bad cells take theta = 0 at once
  long at_edge[3];   // whether the lowest faces along an axis belong to no other cell
  long bad;          // result: inadmissible cells
  long unfixable;    // result: those that are inadmissible at theta = 0
  long faces;        // result: limited faces
};

// A step for the range limiter to survey and repair.
struct Ranging {
  double* state;
  const double* before;
  double start, end;
  const double* limits;    // per quantity, minus its lower bound and then its upper bound
  const double* held;      // the same, for a quantity as the sources of others read it
  const double* rounding;  // per quantity, the largest excess that is put down to rounding
  const double* pool;      // the pool's quantities, the offenders', and two scales of the trade
  const double* volume;    // of each cell, at most 1
  double* requests;        // per quantity and cell; 0 between rounds
  double* changes;         // scratch memory of the same size
  char* marks;             // per vector of cells; 0 between steps
  long reach;              // how many cells away a partner may be
  double shifts[3];        // adding one rounds a term to a unit of an exact sum
  double* found;           // the results of a pass
};

// The stage y = known + weight G(y) + weight_dot Gdot(y), for a G that is local to a cell.
struct Problem {
  const double* known;
  double weight, weight_dot, tolerance;
  long iterations;
};

// A stage that lacks its local source: see implicit/split_source.hpp.
struct Splitting {
  double* stage;
  const double* start;  // the state at the start of the step
  double start_time, time;
  double* gain;  // result: per driven variable, what the source has added since the start
  long base_count;
  const Term* base;  // the gains of the earlier stages in this one, with their weights
  long evaluation_count;
  const Evaluation* evaluations;
  double* fast;          // per cell: 1 once the source has been fast in this step, and else 0
  const double* floors;  // per variable: 0 for a species that transport alone makes negative
  double tolerance;
};

// A box of values. Strides run x, y, z, component; a negative one mirrors and a zero repeats.
struct View {
  double* buffer;  // null for the register at hand
  long offset, stride[4];
};

// A copy from one box to another.
struct Copy {
  View to, origin;
  long count[4];
  const long* source;  // per component, the one it is copied from; null for itself
  const double* sign;  // per component; null for +1
};

// A grid of molecular velocities. Axes run vx first; those past `dimensions` have one node.
struct Velocities {
  long dimensions, count[3];
  const double* nodes[3];
  double widest, volume;  // the largest spacing, and the product of the spacings
};

// An array (velocity, z, y, x), with adjacent cells along x.
struct CellArray {
  double* values;
  long component_stride, z_stride, y_stride;
};

}  // namespace parssp

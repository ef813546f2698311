// The thresholds at which the scheme changes what it does. All are ratios, so none has a unit.
#pragma once

namespace parssp {

// ---- Smooth or rough: smoothness.hpp

// How large the high differences of some data may be: see `Differences::excess`.
struct Tolerance {
  double share, bias;
};
// Past the first, data are too rough for a linear stencil. Past the second they hold a jump, which
// no smooth data do on a fine enough grid.
constexpr Tolerance ROUGH = {.05, .05}, JUMP = {.3, .25};
// Past this one a tracer may make no new extremum. Like JUMP, it spares all resolved extrema.
constexpr Tolerance ROUGH_TRACER = {.1, .08};
// A ripple is ignored if it is under these shares of the wave that carries it, and of its variable.
constexpr double RIPPLE_OF_WAVE = 1e-3, RIPPLE_OF_SIZE = 2e-6;
// Data are fully resolved while their high differences stay under this share of their variation,
// and not at all from twice that.
constexpr double RESOLVED = .08;
// A change below this share of a variable's size may be rounding error.
constexpr double NOISE = 1e-11;

// ---- Fronts in the density

// A density is steep if it varies by more than this factor within a stencil.
constexpr double STEEP = 8;
// A jump in density is a contact if it holds less than this share of the sound wave of its size.
constexpr double CONTACT = .05;
// A jump of more than this share of the density is a front of the flow, and no ripple on it.
constexpr double MARKED = 1e-2;

// ---- The tiers of the default flux, and its Riemann solver

// A face is strong if a primitive varies in its stencil by more than this share of its scale.
constexpr double STRONG = .7;
// Sound waves belong to a vortex if their pressure is less than this share of rho c times their
// velocity.
constexpr double VORTICAL = .25;
// Shear along a face is damped as if it crossed the face at this share of the flow's speed.
constexpr double SHEAR_DAMPING = .3;
// A grid line bends if its area vector changes by this share from one cell to the next: far more
// than rounding, and less than on any real curved grid.
constexpr double BENT = 1e-3;
// The Mach number past which the primitives are reconstructed in place of the waves.
constexpr double HYPERSONIC = 10;
// A shock lies across a cell if the flow converges there by this share of the speed of sound.
constexpr double CONVERGING = .25;
// A cell in a standing shock loses slope once the flow converges by the first share of the speed of
// sound, and loses at most the second share of it.
constexpr double FLATTEN_FROM = .2, MOST_FLATTENED = .75;
// `low_mach` acts below this Mach number. A range of pressure counts as the Mach number
// MACH_PER_PRESSURE times its share of rho c^2, so that sound and shocks keep their damping.
constexpr double SLOW = .3, MACH_PER_PRESSURE = 14;

// ---- Shores

// Water is of even depth in a stencil if its least depth exceeds this share of its greatest.
constexpr double EVEN_DEPTH = .25;
// Water shallower than this share of the bed's rise over a cell gets no slope.
constexpr double THIN_SHEET = 1e-2;
// Water shallower than this share of a step gains no speed by falling from it, and so cannot limit
// the time step.
constexpr double FILM = 1e-6;

// ---- Bodies

// The least weight of a line's own cell in the mean, so that it is defined without neighbours.
constexpr double LEAST_OWN_WEIGHT = 1e-12;
// The radii in a stencil beside the axis differ by less than this factor. Only a ghost in a thin
// core lies nearer to the axis, and its angular velocity means nothing.
constexpr double MOST_RADIUS_RATIO = 16;

// ---- Other equations

// A scalar's flux has an inflection within a jump if f' both rises and falls there by this share of
// the wave speed.
constexpr double INFLECTED = .1;
// The least pivot of the linear system at a jump between materials. In one material it is 2.
constexpr double LEAST_PIVOT = .25;

// ---- Checks and repairs

// The factor by which a wave speed may grow in one step of a smooth flow.
constexpr double SPEED_GAIN = 1.01;
// The rounding error of a pressure drives more than this share of sqrt(density * energy) in
// momentum.
constexpr double FAINT = 1e-17;
// A repair leaves a bound between these shares of its value at first order.
constexpr double LEAST_ROOM = 1e-10, MOST_ROOM = .25;

}  // namespace parssp

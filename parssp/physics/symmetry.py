"""The geometric terms of an equation under cylindrical or spherical symmetry.

x is the radius r, and vectors have the Cartesian components of the half plane z = 0, x > 0. Let
T_ij be the flux along i of a vector's component j, and let a be an azimuth: a direction that bends
round the axis. A cylinder has m = 1 of those, and a sphere m = 2. The divergences then gain

    a scalar, or an axial component    m f_x / r
    the radial component               (m T_xx - the sum of T_aa) / r
    an azimuthal component             (m T_xa + T_ax) / r

An equation gives no flux along an azimuth. That is its flux along x, rotated.
"""

from collections.abc import Sequence
from dataclasses import replace

from parssp.expressions import ONE, ZERO, Expr, apply, derivative, substitute, symbols
from parssp.physics.model import (
    NARROWEST,
    POSITION,
    TIME,
    Equation,
    Symmetry,
    Vector,
    Weight,
    state,
)
from parssp.physics.rotation import agree

_TURN = 0.6, 0.8
"""The cosine and sine of a rotation that only an invariant is indifferent to."""
_SWIRL_STIFFNESS = 1.5
"""How much faster friction damps swirl beside the axis than it damps any ripple in a scalar."""


def revolved(equation: Equation, power: int) -> Equation:
    """The equation with its `symmetry`, on faces of the area r^power. It needs a `hoop_flux`."""
    hoop = hoop_flux(equation, power)
    assert hoop is not None
    weights, source = [Weight.AREA] * len(hoop), list(equation.transport_source)
    flux = equation.flux[0] if equation.flux else (ZERO,) * len(hoop)
    for vector in _vectors(equation):
        weights[vector[0]] = Weight.HOOP
        for azimuth in _azimuths(equation, power):
            m = vector[azimuth]
            transposed = -_rotated(equation, flux[m], azimuth)
            if agree(equation, [transposed], [flux[m]]):
                weights[m] = Weight.MOMENT
            elif agree(equation, [transposed], [-flux[m]]):
                weights[m] = Weight.LENGTH
            else:
                weights[m], source[m] = Weight.HOOP, source[m] - transposed / POSITION[0]
    symmetry = Symmetry(power, tuple(weights), hoop, _parity(equation, power))
    equation = replace(equation, symmetry=symmetry, transport_source=tuple(source))
    return _with_swirl(equation, symmetry) if Weight.MOMENT in weights else equation


def _with_swirl(equation: Equation, symmetry: Symmetry) -> Equation:
    """The equation with a step that resolves its swirl, and with its gravity in the hoop flux."""
    r, viscous, gas = POSITION[0], equation.viscous, equation.gas
    if viscous and viscous.diffusivity:
        kinematic = viscous.viscosity / state(0) if viscous.viscosity else viscous.diffusivity
        largest = apply("max", viscous.diffusivity, _SWIRL_STIFFNESS * kinematic)
        equation = replace(equation, viscous=replace(viscous, diffusivity=largest))
    if equation.waves.signal:
        # A ring of fluid swings about its orbit at up to twice its angular velocity.
        w = list(equation.primitives.values())[equation.whole_vectors[0][-1]]
        speed = apply(
            "max", equation.wave_speed[0], abs(w) * apply("min", 2 / abs(r) * NARROWEST, 1)
        )
        equation = replace(equation, wave_speed=(speed, *equation.wave_speed[1:]))
    if gas is None:
        return equation
    # In a disc, gravity all but cancels the centrifugal force. Unless the two have one stencil,
    # ripples feel their difference and grow. A source s is the hoop flux r s.
    radial, source = gas.momenta[0], equation.transport_source
    pull = {radial: source[radial], gas.energy: state(radial) * gas.gravity[0]}
    hoop = tuple(P + r * pull.get(m, ZERO) for m, P in enumerate(symmetry.hoop))
    rest = substitute(source, dict.fromkeys(pull.values(), ZERO))
    return replace(equation, symmetry=replace(symmetry, hoop=hoop), transport_source=rest)


def geometric_source(equation: Equation, radius: Expr) -> Vector:
    """What the weights of `equation.symmetry` add to the planar q_t, at a point."""
    symmetry = equation.symmetry
    assert symmetry
    terms = zip(symmetry.exponents, equation.flux[0], symmetry.hoop, strict=True)
    return tuple(exponent * (hoop - flux) / radius for exponent, flux, hoop in terms)


def has_only_scalars(equation: Equation) -> bool:
    """Whether no variable is a component of a vector, so that a coefficient directs each flux."""
    return not _vectors(equation)


def centrifugal(equation: Equation) -> Expr:
    """A gas's outward acceleration by its swirl; zero if it has none."""
    gas, symmetry = equation.gas, equation.symmetry
    if not (gas and symmetry and symmetry.weights[gas.momenta[-1]] is Weight.MOMENT):
        return ZERO
    return (state(gas.momenta[-1]) / state(gas.density)) ** 2 / POSITION[0]


def hoop_force(equation: Equation) -> tuple[tuple[int, ...], Expr] | None:
    """The vector on which azimuthal components exert a radial force, and that force per volume.

    For a plasma these are the momentum and (rho w^2 - Bz^2)/r. Without such a force it is None.
    """
    if equation.symmetry is None or not equation.flux:
        return None
    poloidal = {state(m): ZERO for vector in equation.vectors for m in vector}
    forces = substitute(geometric_source(equation, POSITION[0]), poloidal)
    hoop, flux = (substitute(f, poloidal) for f in (equation.symmetry.hoop, equation.flux[0]))
    for vector in equation.vectors:
        if not agree(equation, [hoop[vector[0]]], [flux[vector[0]]]):
            return vector, forces[vector[0]]
    return None


def has_scalars_and_vectors(equation: Equation) -> bool:
    """Whether each variable is known to be a scalar or a component of a vector.

    A system must say so by its `vectors` or its `wall`, and its flux must bear that out.
    """
    if equation.components == 1 or not equation.flux:
        return True
    vectors, mirror = _vectors(equation), equation.wall[0]
    if not vectors:
        return mirror is not None and min(mirror) > 0
    flipped = {m for m, sign in enumerate(mirror or ()) if sign < 0}
    if len({*map(len, vectors)}) > 1 or flipped.difference(*vectors):
        return False
    flux, parity = equation.flux[0], _parity(equation, 1)  # Half a turn about the axis.
    behind = substitute(flux, {state(m): sign * state(m) for m, sign in enumerate(parity)})
    return agree(equation, behind, [-sign * f for sign, f in zip(parity, flux, strict=True)])


def hoop_flux(equation: Equation, power: int) -> Vector | None:
    """For each radial component, the mean of its vector's T_aa; zero for the other variables.

    It is None if the flux does not tell.
    """
    hoop = [ZERO] * len(equation.variables)
    for vector in _vectors(equation) if equation.flux else ():
        m, azimuths = vector[0], _azimuths(equation, power)
        flux = equation.flux[0][m]
        if len(azimuths) == power:
            hoop[m] = sum((_rotated(equation, flux, a) for a in azimuths), ZERO) / power
        elif azimuths or (pressure := _pressure(equation, m)) is None:
            return None
        else:
            hoop[m] = pressure
    return tuple(hoop)


def laplacians(equation: Equation, power: int) -> dict[int, tuple[Expr, Expr]] | None:
    """By radial or azimuthal component, the k and the u of its viscous flux k grad(u).

    The result is None if a viscous flux reads such a component in any other way, or if k varies.
    Its response to the hoop strain u/r could then be anything.
    """
    viscous, parity = equation.viscous, _parity(equation, power)
    if viscous is None or equation.components == 1:
        return {}
    behind = {state(m): sign * state(m) for m, sign in enumerate(parity)}
    odd = {
        name
        for name, (_, operand) in viscous.gradients.items()
        if not agree(equation, substitute([operand], behind), [operand])
    }
    varying, found = {*behind, *viscous.gradients, *POSITION, TIME}, {}
    for m, fluxes in enumerate(zip(*viscous.flux, strict=True)):
        read = [symbols([flux]) & viscous.gradients.keys() for flux in fluxes]
        if not any(read) or (parity[m] > 0 and not any(odd & names for names in read)):
            continue
        if parity[m] > 0 or any(len(names) != 1 or not names <= odd for names in read):
            return None
        (name,) = read[0]
        operand, (k,) = viscous.gradients[name].operand, derivative(fluxes[:1], {name: ONE})
        gradients = [viscous.gradients[only] for (only,) in read]
        if symbols([k]) & varying or gradients != [(a, operand) for a in range(len(read))]:
            return None
        found[m] = k, operand
    return found


def _vectors(equation: Equation) -> list[tuple[int, ...]]:
    """The places of all components of each vector. In 1D, what a wall reverses is a vector."""
    if equation.components == 1:
        return []
    if not equation.vectors and equation.dimensions == 1:
        return [(m,) for m, sign in enumerate(equation.wall[0] or ()) if sign < 0]
    return list(equation.whole_vectors)


def _azimuths(equation: Equation, power: int) -> range:
    """Which components of a vector are azimuthal: the last of those beyond the grid's axes."""
    length = equation.vector_length
    return range(max(length - power, equation.dimensions), length)


def _parity(equation: Equation, power: int) -> tuple[int, ...]:
    if equation.components == 1:
        return equation.wall[0] or (1,)
    odd = {vector[k] for vector in _vectors(equation) for k in (0, *_azimuths(equation, power))}
    return tuple(-1 if m in odd else 1 for m in range(len(equation.variables)))


def _rotated(
    equation: Equation, value: Expr, toward: int, cosine: float = 0, sine: float = 1
) -> Expr:
    """A value in the frame whose x is turned toward another component, by default all the way."""
    components: dict[Expr, Expr] = {}
    for vector in _vectors(equation):
        x, y = state(vector[0]), state(vector[toward])
        components |= {x: cosine * x + sine * y, y: cosine * y - sine * x}
    return substitute([value], components)[0]


def _pressure(equation: Equation, m: int) -> Expr | None:
    """The part of the flux along x of the radial component m that acts in every direction."""
    flux, radial = equation.flux[0][m], {state(vector[0]) for vector in _vectors(equation)}
    if symbols([flux]).isdisjoint(radial) and equation.dimensions == 1:
        return flux
    if equation.dimensions > 1:
        return _invariant_part(equation, flux, radial)
    # In 1D every even term is invariant, so the stress is taken to be advection and a pressure.
    scalars = (n for n in range(len(equation.variables)) if state(n) not in radial)
    advection = [state(m) * equation.flux[0][n] / state(n) for n in scalars]
    return _without_term(equation, flux, advection)


def _invariant_part(equation: Equation, flux: Expr, radial: set[Expr]) -> Expr | None:
    """The sum of the terms that no rotation changes; None unless the others vanish with the radial
    components."""
    if agree(equation, [_rotated(equation, flux, 1, *_TURN)], [flux]):
        return flux
    if agree(equation, substitute([flux], dict.fromkeys(radial, ZERO)), [ZERO]):
        return ZERO
    if flux.op not in ("add", "sub"):
        return None
    first, second = (_invariant_part(equation, term, radial) for term in flux.args)
    return first and second and (first + second if flux.op == "add" else first - second)


def _without_term(equation: Equation, total: Expr, candidates: Sequence[Expr]) -> Expr | None:
    """A sum less that of its terms which equals a candidate; None if there is none."""
    if any(agree(equation, [total], [candidate]) for candidate in candidates):
        return ZERO
    if total.op in ("add", "sub"):
        first, second = total.args
        if (rest := _without_term(equation, first, candidates)) is not None:
            return rest + second if total.op == "add" else rest - second
        if total.op == "add" and (rest := _without_term(equation, second, candidates)) is not None:
            return first + rest
    return None

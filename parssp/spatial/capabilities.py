"""The combinations of features that parssp refuses, each with its reason in the mathematics.

`REFUSALS` raises the errors, and `tools/refusal_table.py` writes the manual's list from it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from parssp.boundaries.bodies.body import has_one_image
from parssp.case import Case
from parssp.errors import InputError
from parssp.grid.geometry import Mesh, along
from parssp.methods import Method
from parssp.physics.model import Equation
from parssp.physics.rotation import is_unchanged_by
from parssp.physics.symmetry import has_scalars_and_vectors, hoop_flux, laplacians

_SEAM_SAMPLE = 16
"""The cells along each other axis at which the two ends of a sector are compared."""


class Feature(Enum):
    """What a refusal is about: its key in a case, and its name in messages and in the manual."""

    CURVILINEAR = "grid", "a curvilinear grid"
    SECTOR = "boundary", "a rotation between periodic ends"
    SYMMETRY = "grid.symmetry", "symmetry"
    BODY = "body", "a body"

    def __init__(self, key: str, words: str) -> None:
        self.key, self.words = key, words


@dataclass(frozen=True)
class Combination:
    """A case, with its equation in the form that it has on the grid, and its method."""

    case: Case
    equation: Equation
    grid: Mesh
    method: Method

    def has(self, feature: Feature) -> bool:
        return {
            Feature.CURVILINEAR: self.grid.curvilinear,
            Feature.SECTOR: self.grid.is_sector,
            Feature.SYMMETRY: self.case.grid.symmetry is not None,
            Feature.BODY: bool(self.case.body),
        }[feature]


@dataclass(frozen=True)
class Refusal:
    """`feature` is refused with `partner` where `applies`, which is asked only of cases that have
    the feature. `partner` and `reason` are Markdown."""

    feature: Feature
    partner: str
    reason: str
    applies: Callable[[Combination], object]

    @property
    def message(self) -> str:
        text = f"{self.feature.words} is not supported with {self.partner}: {self.reason}"
        return f"{self.feature.key}: {text.replace('`', '')}"


def _is_kinetic(c: Combination) -> bool:
    return c.equation.velocity_count > 1


def _rotates_its_waves(c: Combination) -> bool:
    """Whether the case asks for a scheme that works in the frame of each face."""
    space = c.case.space
    characteristic = c.equation.components > 1 and space.variables == "characteristic"
    return bool(c.equation.flux) and (characteristic or space.flux not in (None, "split"))


def _mirrors_only_vectors(equation: Equation, axis: int) -> bool:
    """Whether all that changes sign in a wall across `axis` is a component of a vector."""
    flipped = {m for m, sign in enumerate(equation.wall[axis] or ()) if sign < 0}
    return flipped <= {m for vector in equation.vectors for m in vector}


def _has_unknown_hoop_strain(c: Combination) -> bool:
    viscous = c.equation.viscous
    newtonian = viscous and viscous.viscosity
    return not newtonian and laplacians(c.equation, c.grid.radial_power) is None


def _differs_between_sectors(c: Combination) -> bool:
    """Whether the fluxes around one end of a sector are not those around the other, rotated."""
    grid = c.grid
    for axis, count in enumerate(grid.cells):
        if (rotation := grid.rotation(axis)) is not None:
            sample = [range(0, cells, -(-cells // _SEAM_SAMPLE)) for cells in grid.cells]
            ends = (along(sample, axis, range(end - 2, end + 2)) for end in (0, count))
            here, there = ([x.ravel() for x in grid.position(cells)] for cells in ends)
            if not is_unchanged_by(c.equation, rotation, here, there):
                return True
    return False


def _has_slanted_surface_without_vectors(c: Combination) -> bool:
    axes = range(c.equation.dimensions)
    if len(axes) == 1 or has_one_image(c.equation):
        return False
    slanted = c.grid.curvilinear or not all(body.conservative for body in c.case.body)
    return slanted and not all(_mirrors_only_vectors(c.equation, axis) for axis in axes)


def _carries_scalars_along_slanted_surface(c: Combination) -> bool:
    """Whether a flux would meet stair steps that the case did not ask for, and that stop it."""
    equation = c.equation
    if equation.dimensions == 1 or not equation.flux or not has_one_image(equation):
        return False
    is_stopped = 1 in (equation.wall[0] or (1,))
    return is_stopped and not all(body.conservative for body in c.case.body)


REFUSALS = (
    Refusal(
        Feature.CURVILINEAR,
        "the kinetic equation `bgk`",
        "a curved wall would reflect molecules to velocities that are not on their lattice",
        _is_kinetic,
    ),
    Refusal(
        Feature.CURVILINEAR,
        "a Riemann solver or characteristic variables, unless the equation is the same in every "
        "rotated frame",
        "its waves are known only along the axes. Give `equation.vectors`, or take the flux "
        '`"split"` by components',
        lambda c: _rotates_its_waves(c) and not c.equation.isotropic,
    ),
    Refusal(
        Feature.SECTOR,
        "an equation that the rotation changes, or that does not name its `vectors`",
        "what leaves one end must enter the other. Each flux and its coefficients, such as a "
        "velocity or a bed, must go on past the ends with the symmetry of the sector",
        _differs_between_sectors,
    ),
    Refusal(
        Feature.SYMMETRY,
        "`spherical` in 2D or 3D, or `cylindrical` in 3D",
        "a symmetric flow depends on the radius alone, and in a cylinder on the height",
        lambda c: c.equation.dimensions > (2 if c.case.grid.symmetry == "cylindrical" else 1),
    ),
    Refusal(
        Feature.SYMMETRY,
        "the kinetic equation `bgk`",
        "curvature turns the molecules' velocities, which would need a flux across their lattice",
        _is_kinetic,
    ),
    Refusal(
        Feature.SYMMETRY,
        "a system that is not made of scalars and `vectors`, such as `broadwell`",
        "the geometric terms follow from them, and a tensor's are others. A system of scalars "
        "says so with `wall.x = []`",
        lambda c: not has_scalars_and_vectors(c.equation),
    ),
    Refusal(
        Feature.SYMMETRY,
        "a radial flux that does not show its pressure",
        "the flux round the axis does not follow from it. Write it as advection plus a pressure, "
        "or give the vectors three components",
        lambda c: hoop_flux(c.equation, c.grid.radial_power) is None,
    ),
    Refusal(
        Feature.SYMMETRY,
        "`swirl` and an equation whose vectors have no component beyond the grid's axes",
        "nothing in it could point round the axis",
        lambda c: c.case.grid.swirl and not any(c.equation.transverse),
    ),
    Refusal(
        Feature.SYMMETRY,
        "shallow water in 2D or in a sphere",
        "all its axes are horizontal, so its only symmetric form is a 1D cylinder",
        lambda c: (
            c.equation.water_gravity
            and (c.equation.dimensions, c.case.grid.symmetry) != (1, "cylindrical")
        ),
    ),
    Refusal(
        Feature.SYMMETRY,
        "a `viscous_flux` of your own that reads a radial or azimuthal component, other than as a "
        "constant times its gradient",
        "it does not say what stress the hoop strain u/r causes",
        _has_unknown_hoop_strain,
    ),
    Refusal(
        Feature.SYMMETRY,
        "diffusion of a scalar that changes sign at the axis, as in viscous `burgers`",
        "it is a radial component, whose Laplacian is not that of a scalar",
        lambda c: c.equation.viscous and c.grid.has_axis and c.equation.wall[0] == (-1,),
    ),
    Refusal(
        Feature.BODY,
        "the kinetic equation `bgk`",
        "its surface would reflect molecules to velocities that are not on their lattice",
        _is_kinetic,
    ),
    Refusal(
        Feature.BODY,
        "an equation with neither a flux nor diffusion",
        "its cells exchange nothing, so a surface has nothing to stop",
        lambda c: not c.equation.couples_cells,
    ),
    Refusal(
        Feature.BODY,
        "a system that lacks a mirror image (`equation.wall`) for an axis",
        "the surface is a mirror",
        lambda c: c.equation.components > 1 and None in c.equation.wall,
    ),
    Refusal(
        Feature.BODY,
        "a slanted surface, if a wall changes the sign of more than `equation.vectors`",
        "only a vector's image in a slanted plane is known. Unless the grid is curvilinear, "
        "`conservative = true` mirrors along the axes, and needs only `equation.wall`",
        _has_slanted_surface_without_vectors,
    ),
    Refusal(
        Feature.BODY,
        "the flux of a scalar, or of a system of scalars, in 2D or 3D without "
        "`conservative = true`",
        "no mirror turns that flux along a slanted surface, so it would run into the stair steps "
        "and leave a wake that no grid removes. `conservative = true` takes the steps as they are, "
        "which is right for a surface along the grid, or for a drift that diffusion balances",
        _carries_scalars_along_slanted_surface,
    ),
)
"""In the order of the manual. A case gets the message of the first that applies."""


def require_supported(combination: Combination) -> None:
    """Raise the `InputError` of a refused combination. Not collective."""
    for row in REFUSALS:
        if combination.has(row.feature) and row.applies(combination):
            raise InputError(row.message)

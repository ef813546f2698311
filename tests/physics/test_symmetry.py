"""The geometric terms that follow from a flux, against the textbook equations in a cylinder."""

import numpy as np
import pytest
from mpi4py import MPI

from parssp.expressions import evaluate, parse
from parssp.physics import build_equation
from parssp.physics.model import POSITION, Weight, added
from parssp.physics.symmetry import geometric_source, revolved
from tests.support.equations import at, random_states

GAS = {"variables": ["rho", "m", "E"], "vectors": [["m"]], "wave_speed": 1}
GAS["flux"] = ["m", "0.4*E + m^2/rho - 0.2*m^2/rho", "m/rho*(1.4*E - 0.2*m^2/rho)"]
PLANE_MHD = {
    "variables": ["rho", "a", "b", "Bx", "By"],
    "vectors": [["a", "b"], ["Bx", "By"]],
    "define": {"P": "rho + (Bx^2 + By^2)/2", "Ez": "(b*Bx - a*By)/rho"},
    "flux": {
        "x": ["a", "a*a/rho + P - Bx*Bx", "a*b/rho - Bx*By", 0, "-Ez"],
        "y": ["b", "a*b/rho - Bx*By", "b*b/rho + P - By*By", "Ez", 0],
    },
    "wave_speed": {"x": 1, "y": 1},
}
CARRIED = {
    "variables": ["a", "b", "c", "d"],
    "vectors": [["a", "b"], ["c", "d"]],
    "flux": ["a*a", "a*b", "a*c", "a*d"],
    "wave_speed": 1,
}
MHD = {"name": "mhd", "cleaning_speed": 2, "damping": 0}
MHD_TERMS = [
    "rho*u",
    "rho*(u*u - w*w) - Bx*Bx + Bz*Bz",
    "rho*u*v - Bx*By",
    "2*(rho*u*w - Bx*Bz)",
    "(energy + p + magnetic)*u - u_dot_B*Bx",
    0,
    "u*By - Bx*v",
    0,
    "4*Bx",
]


@pytest.mark.parametrize(
    ("table", "dimensions", "swirl", "terms"),
    [
        ({"name": "euler"}, 1, False, ["rho*u", "rho*u*u", "(energy + p)*u"]),
        (GAS, 1, False, ["m", "m*m/rho", GAS["flux"][2]]),
        (
            {"name": "euler"},
            2,
            True,
            ["rho*u", "rho*(u*u - w*w)", "rho*u*v", "2*rho*u*w", "(energy + p)*u"],
        ),
        ({"name": "shallow-water", "bed": "x"}, 1, False, ["h*u", "h*u*u"]),
        ({"name": "shallow-water"}, 1, True, ["h*u", "h*(u*u - v*v)", "2*h*u*v"]),
        ({"name": "acoustics"}, 2, False, ["u", 0, 0]),
        ({"name": "relaxation", "eps": 1}, 1, False, ["b", 0]),
        (MHD, 1, False, MHD_TERMS),
        (MHD, 2, False, MHD_TERMS),
        (PLANE_MHD, 2, False, ["a", "a*a/rho - Bx*Bx", "a*b/rho - Bx*By", 0, "-Ez"]),
        (CARRIED, 1, False, ["a*a - b*b", "2*a*b", "a*c - b*d", "a*d + b*c"]),
    ],
)
def test_the_terms_over_the_radius(table, dimensions, swirl, terms):
    equation = revolved(build_equation(table, dimensions, MPI.COMM_SELF, swirl=swirl), 1)
    values = at(equation, random_states(equation)) | {POSITION[0]: 0.25}
    found = added(geometric_source(equation, POSITION[0]), equation.transport_source)
    expected = [-4 * parse(term, equation.quantities, "term") for term in terms]
    np.testing.assert_allclose(evaluate(found, values), evaluate(expected, values), atol=1e-9)


@pytest.mark.parametrize("c", [1e-9, 1, 3e10])
def test_the_pressure_is_found_in_any_units(c):
    table = {"variables": ["rho", "m"], "vectors": [["m"]], "flux": ["m", f"m*m/rho + {c * c}*rho"]}
    equation = revolved(build_equation(table | {"wave_speed": 1}, 1, MPI.COMM_SELF), 1)
    assert equation.symmetry.hoop[1] is c * c * equation.quantities["rho"]


def test_mhd_conserves_angular_momentum_and_the_azimuthal_flux():
    symmetry = revolved(build_equation(MHD, 2, MPI.COMM_SELF), 1).symmetry
    assert (symmetry.weights[3], symmetry.weights[7]) == (Weight.MOMENT, Weight.LENGTH)
    assert symmetry.parity == (1, -1, 1, -1, 1, -1, 1, -1, 1)

import numpy as np
import pytest

from parssp.errors import InputError
from parssp.expressions import evaluate, symbols
from tests.support.equations import at, build

WAVE = {"variables": ["a", "b"], "flux": {"x": ["b", "a"]}}
EIGENVECTORS = {"left": [[1, 1], "d(1) - d(2)"], "right": [[0.5, 0.5], [0.5, -0.5]]}


def test_awkward_names_never_reach_the_graphs():
    equation = build(
        variables=["lambda", "E", "e", "q1", "y"],
        parameters={"gamma": 2, "double": "gamma^2", "p0": "1 + x"},
        source=["gamma*lambda", "double*E", "p0*e", "q1*t", "y"],
    )
    assert equation.parameters == {"gamma": 2, "double": 4}
    names = {entry.name for entry in symbols(equation.source)}
    assert names == {"p0", "p1", "q0", "q1", "q2", "q3", "q4", "x", "t"}
    values = at(equation, [1, 2, 3, 4, 5], x=0.5)
    np.testing.assert_array_equal(evaluate(equation.source, values), [2, 8, 4.5, 2, 5])
    assert equation.flux == equation.wave_speed == ()


def test_definitions_may_come_in_any_order():
    equation = build(variables="q", define={"a": "b + c", "b": "2*c", "c": "q^2"}, flux="a")
    values = at(equation, [-2])
    assert evaluate([*equation.flux[0], *equation.wave_speed], values) == (12, 12)


def test_a_given_speed_counts_by_its_magnitude():
    equation = build(variables="q", flux="q^2/2", wave_speed="q")
    assert evaluate(equation.wave_speed, at(equation, [-2])) == (2,)


def test_bounds_on_variables_come_before_those_on_definitions():
    equation = build(**WAVE, define={"s": "a - b^2/a"}, positive=["s"], nonnegative=["A"])
    assert [(bound.name, bound.strict) for bound in equation.bounds] == [("a", False), ("s", True)]


def test_walls_and_eigenvectors():
    equation = build(**WAVE, wall={"x": "b"}, eigenvectors={"x": EIGENVECTORS})
    assert equation.wall == ((1, -1),)
    assert len(equation.eigensystem) == 1
    assert build(**WAVE).wall == (None,)


def wrong_eigenvectors(**rows):
    return {"eigenvectors": {"x": EIGENVECTORS | rows}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"variables": []}, "equation.variables"),
        ({"variables": ["a", "a"]}, "'a' is already in equation.variables"),
        ({"variables": ["a", "x"]}, "'x' is already a coordinate"),
        ({"variables": ["a", "b c"]}, "cannot be a name"),
        ({"variables": ["a", "file"]}, r"key of \[initial\]"),
        ({"parameters": {"a": 1}}, "parameters: 'a' is already in equation.variables"),
        ({"parameters": {"k": "a"}}, "equation.parameters.k: .*'a' depends on the solution"),
        ({"parameters": {"k": 0, "m": "1/k"}}, "equation.parameters.m: .*not finite"),
        ({"define": {"f": "g", "g": "f"}}, "depends on itself: f -> g -> f"),
        ({"define": {f"n{i}": 1 for i in range(1001)}}, "equation.define: .*at most 1000"),
        ({"flux": None}, "equation.flux: missing"),
        ({"flux": {"x": ["a"]}}, "equation.flux.x: expected 2 entries"),
        ({"flux": {"x": ["a", "c"]}}, r"equation.flux.x\[1\]: .*unknown name 'c'"),
        ({"flux": {"x": [0, 0], "y": [0, 0]}}, "equation.flux.y: a 1D grid has no y axis"),
        ({"flux": {"y": None}}, "equation.flux.x: missing"),
        ({"flux": {"x": ["b", "-a"]}}, "not hyperbolic"),
        ({"sorce": [0, 0]}, "did you mean 'source'"),
        ({"diffusion": ["a", 0]}, r"diffusion\[0\]: may depend on constant parameters only"),
        ({"diffusion": [0, -1]}, r"diffusion\[1\]: must not be negative"),
        ({"positive": ["c"]}, "equation.positive: unknown name 'c'"),
        ({"positive": ["a"], "nonnegative": ["a"]}, "bounded twice"),
        ({"wall": {"x": ["c"]}}, "equation.wall.x: unknown name 'c'"),
        ({"primitives": ["a", "b"]}, "equation.conserved: missing"),
        (
            {"define": {"u": "b/a"}, "primitives": ["a", "u"], "conserved": ["a", "u/a"]},
            "equation.conserved: does not invert",
        ),
        (wrong_eigenvectors(left=[[1, 1], [1, 1]]), "left is not the inverse of right"),
        (wrong_eigenvectors(left=["d(1)", "d(2)"], right=["d(1)", "d(2)"]), "not eigenvectors"),
        (wrong_eigenvectors(left=["d(1)^2", "d(2)"]), r"left\[0\]: .*linear"),
        (wrong_eigenvectors(left=["d(1) + 1", "d(2)"]), r"left\[0\]: .*linear"),
        (wrong_eigenvectors(left=["d(1)", "d(3)"]), r"d\(1\) to d\(2\)"),
        (
            {"balance": {"field": "a", "level": ["a", "b"], "source": {"x": [0, 0]}}},
            "equation.balance.field",
        ),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(InputError, match=message):
        build(**WAVE | change)


SOUND = {
    "variables": ["v", "p", "u"],
    "flux": {"x": [0, "u", "p"], "y": ["p", "v", 0]},
    "wave_speed": {"x": 1, "y": 1},
}


def test_a_wall_negates_the_normal_components_of_vectors():
    equation = build(2, **SOUND, vectors=[["u", "v"]])
    assert (equation.vectors, equation.wall) == (((2, 0),), ((1, 1, -1), (-1, 1, 1)))
    soft = SOUND | {"vectors": [["u", "v"]], "wall": {"y": ["p", "u"]}}
    assert build(2, **soft).wall == (None, (1, -1, -1))


@pytest.mark.parametrize(
    ("vectors", "message"),
    [
        (["u", "v"], r"vectors\[0\]: expected a list of the vector's components"),
        ([["u", "w"]], r"vectors\[0\]: .*'w'"),
        ([["u", "v"], ["p", "u"]], r"vectors\[1\]: u is a component already"),
    ],
)
def test_bad_vectors_are_refused(vectors, message):
    with pytest.raises(InputError, match=message):
        build(2, **SOUND, vectors=vectors)

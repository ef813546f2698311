import pickle
import tracemalloc

import numpy as np

from parssp.expressions import ONE, ZERO, apply, evaluate, number, substitute, symbol, symbols, walk

X, Y = symbol("x"), symbol("y")


def test_equal_structure_is_one_object_even_after_pickling():
    expr = apply("sin", X + 1) * Y
    assert expr is apply("sin", X + 1.0) * Y
    assert pickle.loads(pickle.dumps(expr)) is expr


def test_only_constants_and_identities_are_simplified():
    assert (X * 1 + 0 * Y - 0) / 1 is X
    assert number(2) ** 3 - 7 is ONE
    assert -ZERO is ZERO
    assert (X + 1) + 2 is not X + 3
    assert X + Y is not Y + X


def test_walk_visits_each_node_once_after_its_arguments():
    shared = X * Y
    assert walk([shared + shared, X]) == [X, Y, shared, shared + shared]
    assert symbols([shared + 1]) == {X, Y}


def test_substitution_is_simultaneous_and_folds():
    assert substitute([X - Y], {X: Y, Y: X}) == (Y - X,)
    assert substitute([X * Y + 1], {X: ZERO}) == (ONE,)


def test_evaluation_broadcasts_and_does_not_warn(recwarn):
    ratio, constant = evaluate([X / Y, ONE], {X: [[1], [2]], Y: [0, 4]})
    np.testing.assert_array_equal(ratio, [[np.inf, 0.25], [np.inf, 0.5]])
    assert constant.shape == (2, 2)
    assert not recwarn


def test_evaluation_frees_its_temporaries():
    expr, data = X, np.ones(100_000)
    for _ in range(100):
        expr = expr + X
    tracemalloc.start()
    (result,) = evaluate([expr], {X: data})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result[0] == 101
    assert peak < 3 * data.nbytes

"""The two ways in which tests cut a grid into blocks."""

import pytest

on_slabs_and_corners = pytest.mark.parametrize(
    "cuts",
    [
        pytest.param((0, 9, 9), id="along-x", marks=pytest.mark.mpi(sizes=[3])),
        pytest.param((1, 1, 1), id="even", marks=pytest.mark.mpi(sizes=[4])),
    ],
)
"""Runs a test under MPI with `cuts`, the costs of a cut across each axis: on three slabs, of which
one has two neighbours, and on four blocks, which meet at a corner if the grid is nearly square."""

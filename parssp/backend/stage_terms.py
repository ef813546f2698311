"""Telling a kernel what a stage is made of."""

from collections.abc import Sequence

from parssp.backend import abi
from parssp.backend.memory import Register

Terms = Sequence[tuple[float, Register]]
Evaluation = tuple[Register, Register | None, float, float, float]
"""A stage, its F if Fdot is used, its time, and the weights of F and of Fdot."""


def set_terms(
    struct: abi.Repair | abi.Splitting, base: Terms, evaluations: Sequence[Evaluation]
) -> None:
    struct.base_count, struct.evaluation_count = len(base), len(evaluations)
    struct.base = (abi.Term * len(base))(
        *(abi.Term(weight, values.address) for weight, values in base)
    )
    struct.evaluations = (abi.Evaluation * len(evaluations))(
        *(
            abi.Evaluation((state.address, rhs and rhs.address, at), *weights)
            for state, rhs, at, *weights in evaluations
        )
    )

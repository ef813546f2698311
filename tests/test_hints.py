import pytest

from parssp.errors import suggestion

FUNCTIONS = ["sin", "cos", "tan", "tanh", "arctan", "min", "max", "exp", "sqrt", "where"]
KEYS = ["rho", "u", "v", "p", "cfl", "gamma", "viscosity", "wave_speed", "inflow", "weno5", "Adot"]


@pytest.mark.parametrize(
    "typed", ["p0", "rho0", "T", "w", "ux", "random", "mean", "tau", "schmidt", "outflow", "weno9"]
)
def test_another_word_gets_the_valid_names_and_no_guess(typed):
    assert suggestion(typed, FUNCTIONS + KEYS) == "valid names are " + ", ".join(FUNCTIONS + KEYS)


@pytest.mark.parametrize(
    "name", ["rho", "cfl", "gamma", "viscosity", "wave_speed", "where", "Adot"]
)
def test_every_single_slip_is_traced(name):
    slips = {name.swapcase(), name.replace("_", "-"), name.replace("_", " ")}
    for at, letter in enumerate(name):
        before, after = name[:at], name[at + 1 :]
        slips |= {before + after, before + 2 * letter + after}
        slips.add(before + after[:1] + letter + after[1:])
        if len(name) > 3:
            slips.add(f"{before}k{after}")
    for typed in slips - {name}:
        assert suggestion(typed, FUNCTIONS + KEYS) == f"did you mean {name!r}?", typed


def test_names_that_differ_only_in_case_are_both_listed():
    assert suggestion("zeta", ["e", "E"]) == "valid names are e, E"

"""Data that give a temperature in place of rho or p, or that leave out MHD's psi."""

import numpy as np
import pytest
import xarray

import parssp
from parssp.errors import InputError
from tests.support.solving import case, fields, solved, started

AIR = {"name": "navier-stokes", "viscosity": 0.01, "gas_constant": 2}
STATE = {"rho": "1 + x/4", "u": 0.3, "p": "(1 + x/4)*2*(0.5 + x*x)", "T": "0.5 + x*x"}


def only(*names, of=STATE):
    return {name: of[name] for name in names}


def flow(side="outflow", initial=STATE, **time):
    return case(AIR, [24], [[side, "outflow"]], initial, **time)


@pytest.mark.parametrize("left_out", ["rho", "p"])
@pytest.mark.parametrize("form", ["expression", "function", "array"])
def test_initial_data_take_any_two_of_rho_p_and_t(left_out, form):
    x = (np.arange(24) + 0.5) / 24
    forms = {"expression": STATE["T"], "function": lambda x: 0.5 + x * x, "array": 0.5 + x * x}
    initial = only(*STATE.keys() - {left_out}) | {"T": forms[form]}
    found = fields(started(flow(initial=initial)))
    assert np.allclose(found["rho"], 1 + x / 4, rtol=1e-14)
    assert np.allclose(found["p"], (1 + x / 4) * 2 * (0.5 + x * x), rtol=1e-14)


def test_one_file_may_hold_the_temperature(tmp_path):
    x, path = (np.arange(24) + 0.5) / 24, tmp_path / "start.npz"
    np.savez(path, x=x, rho=1 + x, u=0 * x, T=2 - x)
    assert np.allclose(fields(started(flow(initial={"file": path})))["p"], (1 + x) * 2 * (2 - x))
    np.savez(path, x=x, rho=1 + x, T=2 - x)
    with pytest.raises(InputError, match="has no variable 'u'"):
        started(flow(initial={"file": path}))


@pytest.mark.parametrize(
    ("kind", "given", "same_as"),
    [
        ("inflow", ("rho", "u", "T"), ("rho", "u", "p")),
        ("inflow", ("p", "u", "T"), ("rho", "u", "p")),
        ("inflow", ("rho", "p", "u", "T"), ("rho", "u", "p")),
        ("open", ("rho", "T"), ("rho", "p")),
        ("open", ("p", "T"), ("rho", "p")),
    ],
)
def test_a_side_with_a_temperature_is_that_with_its_rho_and_p(kind, given, same_as):
    state = {"rho": "1 + t", "u": 0.3, "p": "(1 + t)*2*(0.6 + x)", "T": "0.6 + x"}
    a, b = (solved(flow({"kind": kind, **only(*n, of=state)}, steps=20)) for n in (given, same_as))
    assert np.allclose(a.state, b.state, rtol=1e-11)


def test_a_subsonic_inlet_holds_its_temperature_at_the_outlets_pressure():
    sides = [{"kind": "open", "u": 0.5, "T": 0.8}, {"kind": "open", "p": 1, "sponge": 0.3}]
    found = fields(solved(case(AIR, [24], [sides], {"rho": 1, "u": 0.5, "p": 1}, end=40)))
    assert np.allclose([found["rho"], found["p"]], [[1 / (2 * 0.8)], [1]], rtol=1e-3)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (flow(initial=only("u", "T")), "initial.rho: missing.*T may stand for rho or p"),
        (flow(initial=only("rho", "u") | {"T": -1}), "initial.T: is -1 .* must be positive"),
        (flow({"kind": "inflow", **only("p", "u"), "T": 0}), "x.T: is 0 .* must be positive"),
        (flow({"kind": "inflow", **STATE, "T": 3}), "x.T: is 3 .* rho, u, p make it 0.5"),
        (flow({"kind": "open", "T": -1}), "x.T: is -1 .* must be positive"),
        (flow({"kind": "open", **STATE}), "x.T: cannot be imposed together with rho, u, p"),
    ],
)
def test_a_wrong_temperature_is_named(tables, cause):
    with pytest.raises(InputError, match=cause):
        started(tables)


def test_psi_is_zero_unless_given():
    plasma = {"rho": "1 + x", "u": 2, "v": 0, "w": 0, "p": 1, "Bx": 0.5, "By": "x", "Bz": 0}
    a, b = (
        solved(case("mhd", [24], [[{"kind": "inflow", **data}, "outflow"]], data, steps=5))
        for data in (plasma, plasma | {"psi": 0})
    )
    assert np.array_equal(a.state, b.state)


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        (flow(initial=STATE | {"u": "sqrt(T)"}), "initial.u"),
        (flow({"kind": "inflow", **STATE, "u": "sqrt(T)"}), "x.u"),
        (flow({"kind": "open", "p": "1 + T"}), "x.p"),
        (flow({"kind": "open", "p": 1, "where": "T > 1"}), "x.where"),
        (flow() | {"exact": {"u": "T"}}, "exact.u"),
        (flow() | {"equation": AIR | {"parameters": {"a": "T"}}}, "parameters.a"),
        (flow(initial=STATE | {"u": "p"}) | {"equation": AIR | {"parameters": {"P": 1}}}, "l.u"),
    ],
)
def test_a_variable_is_never_taken_for_a_name_in_another_letter_case(tables, key):
    with pytest.raises(InputError, match=f"{key}: .*'[Tp]' depends on the solution.*parameters"):
        parssp.Simulation(tables)


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    """Smooth on the left, with a jump in rho and T on the right."""
    folder = tmp_path_factory.mktemp("snapshot")
    initial = {"rho": "1 + x/4 + 5*(x > 0.73)", "u": 0, "p": "2 + x"}
    parssp.Simulation(flow(initial=initial, steps=0), folder).run()
    return parssp.read(folder)[0].path


def file_and_dataset(data, folder):
    data.to_netcdf(folder / "a.nc", engine="h5netcdf")
    return {"file": folder / "a.nc"}, data


@pytest.mark.parametrize("name", ["T", "p", "rho"])
@pytest.mark.parametrize("cells", [slice(0, 8), slice(3, 4)])
def test_an_edit_that_leaves_the_temperature_at_odds_is_refused(tmp_path, snapshot, name, cells):
    data = xarray.load_dataset(snapshot, engine="h5netcdf")
    data[name][cells] *= 1.02
    for initial in file_and_dataset(data, tmp_path):
        with pytest.raises(InputError, match=r"T: is .* but rho, u, p make it"):
            started(flow(initial=initial))


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.astype("f4"),
        lambda data: data.coarsen(x=4).mean(),
        lambda data: data.interp(x=np.linspace(*data.x.values[[0, -1]], 250)),
    ],
)
def test_resampled_data_are_not_taken_for_edited(tmp_path, snapshot, change):
    data = change(xarray.load_dataset(snapshot, engine="h5netcdf"))
    expected = np.interp((np.arange(24) + 0.5) / 24, data.x, data.rho)
    for initial in file_and_dataset(data, tmp_path):
        assert fields(started(flow(initial=initial)))["rho"] == pytest.approx(expected)


def test_a_snapshot_of_another_gas_gives_its_density_and_pressure(tmp_path, snapshot):
    data = xarray.load_dataset(snapshot, engine="h5netcdf")
    for initial in {"file": snapshot}, file_and_dataset(data, tmp_path)[0]:
        found = fields(started(flow(initial=initial) | {"equation": AIR | {"gas_constant": 3}}))
        assert np.allclose([found["rho"], found["p"]], [data.rho, data.p])


def test_the_temperature_in_a_sides_file_is_not_the_time(tmp_path):
    (tmp_path / "a.csv").write_text("x,T,p,u\n-1,0.5,1,2\n2,0.5,1,2\n")
    sides = {"file": tmp_path / "a.csv"}, {"rho": 1, "p": 1, "u": 2}
    runs = [parssp.Simulation(flow({"kind": "inflow", **side}, steps=5)) for side in sides]
    for run in runs:
        run.run()
    assert np.allclose(runs[0].state, runs[1].state, rtol=1e-13)

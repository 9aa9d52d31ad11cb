"""Inverters, STATCOMs, remote regulation and slopes, against closed forms."""

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from pfcore.phasors import unbalance_pct
from pfcore.solver.linear.factorisations import SuperLU
from pfcore.solver.start import starting_point
from pfcore.studies.case import Case
from tests.networks import random_network

# 66 kV, 500 MVA, X/R 10.
Z_OHM = 66**2 / 500 * (1 + 10j) / abs(1 + 10j)
VOLT_VAR = [[0.92, 0.44], [0.98, 0.0], [1.02, 0.0], [1.08, -0.44]]
VOLT_WATT = [[1.04, 1.0], [1.1, 0.2]]
pytestmark = pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning")
both_methods = pytest.mark.parametrize("method", ["auto", "newton"])


def grid(v_pu=1.0, negative_pu=0.0, z_ohm=Z_OHM, **elements):
    source = pf.Source(name="S", bus="A", kv=66, z1_ohm=z_ohm, z0_ohm=z_ohm, v_pu=v_pu, negative_pu=negative_pu)
    return pf.Network(frequency_hz=50, sources=[source], **elements)


def chain(**elements):
    """A to B to C to D, with a load at C."""
    reactors = [pf.SeriesReactor(name=a + b, from_bus=a, to_bus=b, x_ohm=4.0) for a, b in ("AB", "BC", "CD")]
    load = pf.Load(name="L", bus="C", connection="delta", p_mw=[14, 12, 13], q_mvar=12)
    return grid(series_reactors=reactors, loads=[load], **elements)


def solved(net, method="auto"):
    solution = pf.solve(net, method=method)
    assert solution.method == method
    return solution


def plant(**fields):
    return pf.PVSystem(**{"name": "PV", "bus": "A", "p_mw": 40, "rating_mva": 50, "three_wire": True, **fields})


def v2_pct(solution, bus="A"):
    return solution.buses.loc[bus, "vuf_pct"] * solution.buses.loc[bus, "v1_pu"]


@both_methods
@pytest.mark.parametrize(
    ("fields", "expected_pct"),
    [
        ({}, 2.0),
        ({"y2_pu": 0.8}, 1.978046),
        ({"k2": 2}, 1.667817),
        ({"k2": 6}, 1.251456),
        ({"grid_forming": True}, 1.431542),
    ],
)
def test_negative_sequence_divides_as_the_admittance_says(method, fields, expected_pct):
    """V2 = E2 / (1 + Z y2)."""
    solution = solved(grid(negative_pu=0.02, pv_systems=[plant(q_mvar=5, **fields)]), method)
    assert v2_pct(solution) == pytest.approx(expected_pct, abs=2e-6)
    row = solution.pv_systems.loc["PV"]
    assert (row.p_mw, row.q_mvar, row.neutral_a) == pytest.approx((40, 5, 0), abs=1e-6)
    assert row.v_min_pu == pytest.approx(solution.buses.loc["A", "v1_pu"])


def _balanced_pu(mva, v_pu, z_ohm):
    """|V| where this power is delivered behind the impedance."""
    drop = mva * np.conj(z_ohm) / 66**2
    half = v_pu**2 / 2 + drop.real
    return np.sqrt(half + np.sqrt(half**2 - abs(drop) ** 2))


def _curve(points, x):
    return np.interp(x, *np.transpose(points))


def _circle(p, q, priority):
    if priority == "power_factor":
        return (p + 1j * q) / max(1, np.hypot(p, q))
    if priority == "p":
        return min(p, 1) + 1j * np.clip(q, *np.array([-1, 1]) * np.sqrt(1 - min(p, 1) ** 2))
    return min(p, np.sqrt(1 - q**2)) + 1j * q


def _tan(factor):
    return np.sign(factor) * np.tan(np.arccos(abs(factor)))


LAWS = {
    "volt-var": ({"volt_var": VOLT_VAR}, lambda p, v: (p, _curve(VOLT_VAR, v))),
    "shifted": ({"volt_var": VOLT_VAR, "v_ref_pu": 1.03}, lambda p, v: (p, _curve(VOLT_VAR, v - 0.03))),
    "steep": ({"volt_var": [[1.0, 0.5], [1.002, -0.5]]}, lambda p, v: (p, _curve([[1.0, 0.5], [1.002, -0.5]], v))),
    "of what is available": (
        {"volt_var": VOLT_VAR, "volt_var_base": "available"},
        lambda p, v: (p, _curve(VOLT_VAR, v) * np.sqrt(1 - min(p, 1) ** 2)),
    ),
    "limited": (
        {"volt_var": VOLT_VAR, "q_min_mvar": -4, "q_max_mvar": 6, "q_full_from_mw": 25},
        lambda p, v: (p, np.clip(_curve(VOLT_VAR, v), -0.08 * min(2 * p, 1), 0.12 * min(2 * p, 1))),
    ),
    "both": (
        {"volt_var": VOLT_VAR, "volt_watt": VOLT_WATT},
        lambda p, v: (min(p, _curve(VOLT_WATT, v)), _curve(VOLT_VAR, v)),
    ),
    "volt-watt at a power factor": (
        {"volt_watt": VOLT_WATT, "volt_watt_base": "available", "power_factor": -0.98},
        lambda p, v: (p * _curve(VOLT_WATT, v), p * _curve(VOLT_WATT, v) * _tan(-0.98)),
    ),
    "watt-var": (
        {"watt_var": [[0.5, 0], [1, -0.44]], "volt_watt": VOLT_WATT},
        lambda p, v: (p := min(p, _curve(VOLT_WATT, v)), _curve([[0.5, 0], [1, -0.44]], p)),
    ),
    "watt-pf": (
        {"watt_pf": [[0.5, 1], [1, -0.9]], "volt_watt": VOLT_WATT},
        lambda p, v: (p := min(p, _curve(VOLT_WATT, v)), p * _tan(-_curve([[0.5, 1], [1, 0.9]], p))),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("priority", ["q", "p", "power_factor"])
def test_the_solution_lies_on_the_curves_and_on_the_network(law, priority):
    (fields, asked), z_ohm = LAWS[law], 8 + 12j
    if law == "limited" and priority == "power_factor":
        fields, asked = {"q_mvar": 20, "q_max_mvar": 10}, lambda p, v: (p / 2, 0.2)
    cases = [(0.9, 15, {}), (1.0, 54, {"three_wire": False, "connection": "wye"}), (1.04, 49, {})]
    for k, (v_pu, p_mw, wiring) in enumerate(cases):
        net = grid(v_pu, z_ohm=z_ohm, pv_systems=[plant(p_mw=p_mw, priority=priority, **wiring, **fields)])
        row = solved(net, "newton" if k == 2 else "auto").pv_systems.loc["PV"]
        mva = row.p_mw + 1j * row.q_mvar
        assert row.v_max_pu == pytest.approx(_balanced_pu(mva, v_pu, z_ohm), abs=1e-7)
        assert mva == pytest.approx(50 * _circle(*asked(p_mw / 50, row.v_max_pu), priority), abs=1e-4)


@pytest.mark.parametrize(("sensing", "of"), [("mean", np.mean), ("min", np.min), ("max", np.max)])
def test_a_one_phase_unit_goes_by_monitored_voltages_with_controls_off_too(sensing, of):
    monitored = [{"bus": "C", "nodes": [node]} for node in (1, 2, 3)]
    unit = plant(bus="D", nodes=[2], three_wire=False, p_mw=3, rating_mva=5, volt_var=[[0.8, 0.7], [1.0, 0]])
    solution = pf.solve(chain(pv_systems=[unit.updated(monitored=monitored, sensing=sensing)]), controls=False)
    v = of(solution.buses.loc["C", ["va_pu", "vb_pu", "vc_pu"]].to_numpy(float))
    assert solution.pv_systems.loc["PV", "q_mvar"] == pytest.approx(5 * 3.5 * (1 - v), abs=1e-7)


def test_an_inverter_out_of_service_takes_its_admittance_with_it():
    net = grid(negative_pu=0.02, pv_systems=[plant(k2=6, p_mw=0)])
    run = pf.solve_profile(net, pd.DataFrame({"pv_system.PV.in_service": [1, 0]}))
    assert run.vuf_pct["A"].to_numpy() == pytest.approx([1.2515, 2.0], abs=2e-4)


@both_methods
@pytest.mark.parametrize("rating_mva", [2, 9.9, 10.1, 50])
def test_a_statcom_cancels_v2_as_far_as_its_current_goes(method, rating_mva):
    """10 MVA cancels 2 % behind 500 MVA. With less, E2 = V2 - j Z I2 V2 / |V2| at the rated I2."""
    solution = solved(grid(negative_pu=0.02, statcoms=[pf.Statcom(name="T", bus="A", rating_mva=rating_mva)]), method)
    drop = -1j * Z_OHM / 66**2 * rating_mva
    expected = max(np.sqrt(0.02**2 - min(drop.imag**2, 0.02**2)) - drop.real, 0) if rating_mva < 10 else 0
    assert v2_pct(solution) == pytest.approx(100 * expected, abs=2e-5)
    row = solution.statcoms.loc["T"]
    assert row.loading_pct == pytest.approx(100 * min(1, 10 / rating_mva), abs=1e-3)
    assert row.at_limit == (rating_mva < 10)
    assert row.p_mw == pytest.approx(0, abs=1e-7)


@both_methods
def test_a_statcom_gives_v1_the_first_call_on_its_current(method):
    def statcom(**fields):
        net = grid(negative_pu=0.02, statcoms=[pf.Statcom(name="T", bus="A", rating_mva=20, **fields)])
        solution = solved(net, method)
        return solution.buses.loc["A", "v1_pu"], v2_pct(solution), solution.statcoms.loc["T"]

    v1, v2, row = statcom(v_pu=1.01)
    assert (v1, v2, row.at_limit) == (pytest.approx(1.01), pytest.approx(0, abs=2e-5), False)
    v1, v2, row = statcom(v_pu=1.03)
    assert (v1, v2, row.at_limit) == (pytest.approx(1.03), pytest.approx(1.02, abs=0.01), True)
    # At its limit it is a constant current, so its Mvar go as the voltage and not as its square.
    v1, v2, row = statcom(v_pu=1.1)
    assert (row.q_mvar, v2, row.loading_pct) == pytest.approx((20 * v1, 2, 100))
    assert statcom(v_pu=1.1, q_max_mvar=9)[1] == pytest.approx(0, abs=2e-5)
    assert statcom(v_pu=1.01, balancing=False)[1] == pytest.approx(2)


def test_statcoms_share_a_bus_and_balance_a_remote_one():
    pair = [pf.Statcom(name=name, bus="A", rating_mva=size) for name, size in (("T", 5), ("U", 15))]
    assert pf.solve(grid(negative_pu=0.02, statcoms=pair)).statcoms.loading_pct.tolist() == pytest.approx(
        [50, 50], 1e-4
    )
    solution = solved(chain(statcoms=[pf.Statcom(name="T", bus="A", rating_mva=20, balancing_bus="D")]))
    assert v2_pct(solution, "D") < 1e-5 < 0.1 < v2_pct(solution, "A")


def test_a_statcom_at_the_network_angle_takes_off_its_whole_drop():
    statcom = pf.Statcom(name="T", bus="A", rating_mva=1, balancing_angle_deg=45)
    solution = solved(grid(negative_pu=0.02, z_ohm=30 + 30j, statcoms=[statcom]))
    assert v2_pct(solution) == pytest.approx(2 - 100 * abs(30 + 30j) / 66**2)


REGULATORS = {
    "machines": lambda **fields: pf.Machine(mode="pv", p_mw=5, z2_ohm=200j, earthed=False, **fields),
    "svcs": pf.SVC,
    "statcoms": lambda **fields: pf.Statcom(rating_mva=200, **fields),
}


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize("field", REGULATORS)
@pytest.mark.parametrize(("bus", "regulated"), [("D", "C"), ("D", "A"), ("B", "D"), ("C", None)])
@pytest.mark.parametrize("slope", [0, 0.1])
def test_the_regulated_voltage_lies_on_the_slope(method, field, bus, regulated, slope):
    device = REGULATORS[field](name="R", bus=bus, v_pu=0.99, regulated_bus=regulated, slope_pct_per_mvar=slope)
    solution = solved(chain(**{field: [device]}), method)
    row, v1_pu = getattr(solution, field).loc["R"], solution.buses.v1_pu
    v = v1_pu[regulated or bus]
    mvar = {"machines": row.q_mvar, "svcs": row.get("q_rated_mvar", 0) * v, "statcoms": row.q_mvar / v1_pu[bus]}
    assert mvar[field] > 5
    assert v == pytest.approx(0.99 - slope / 100 * mvar[field], abs=1e-7)


def test_machines_at_two_buses_share_a_remote_bus_and_reach_their_limits():
    def machines(most_mvar):
        fields = {"v_pu": 1.0, "regulated_bus": "C", "q_min_mvar": 0}
        each = [
            REGULATORS["machines"](name=b, bus=b, q_max_mvar=k * most_mvar, **fields) for k, b in ((1, "B"), (2, "D"))
        ]
        return solved(chain(machines=each))

    solution = machines(20)
    assert solution.buses.loc["C", "v1_pu"] == pytest.approx(1.0)
    assert solution.machines.q_mvar["D"] == pytest.approx(2 * solution.machines.q_mvar["B"])
    assert machines(2).machines.q_mvar.tolist() == pytest.approx([2, 4])


def test_slopes_let_set_points_differ_on_one_bus():
    svcs = [pf.SVC(name=name, bus="C", v_pu=v, slope_pct_per_mvar=0.2) for name, v in (("X", 1.0), ("Y", 1.02))]
    solution = solved(chain(svcs=svcs))
    assert solution.svcs.q_rated_mvar.diff()["Y"] * solution.buses.v1_pu["C"] == pytest.approx(10)


def test_a_sensed_bus_must_exist_have_the_nodes_and_be_alive():
    with pytest.raises(pf.InputError, match='bus "E" does not exist'):
        chain(svcs=[pf.SVC(name="X", bus="C", regulated_bus="E")])
    with pytest.raises(pf.InputError, match='bus "C" has no node 4'):
        pf.check(chain(pv_systems=[plant(volt_var=VOLT_VAR, monitored=[{"bus": "C", "nodes": [1, 4]}])]))
    net = chain(
        svcs=[pf.SVC(name="X", bus="C", regulated_bus="D")],
        pv_systems=[plant(volt_var=VOLT_VAR, monitored=[{"bus": "D"}])],
    )
    solution = pf.solve(net.updated("series_reactor.CD", in_service=False))
    assert solution.svcs.q_mvar["X"] == 0
    assert "which it regulates" in " ".join(solution.warnings)
    assert "read that voltage as zero" in " ".join(solution.warnings)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"three_wire": False, "connection": "delta", "k2": 2}, '"k2" acts only with "three_wire"'),
        ({"k2": 2, "grid_forming": True}, "give only one of"),
        ({"volt_var": VOLT_VAR, "q_mvar": 0}, "give only one of"),
        ({"rating_mva": None}, 'needs "rating_mva"'),
        ({"connection": "wye"}, "no star point"),
        ({"volt_var": VOLT_VAR[::-1]}, "must be higher"),
        ({"volt_var": [[92, 44], [108, -44]]}, "in per unit"),
        ({"watt_pf": [[0, 1], [1, 0]]}, "is not 0"),
        ({"sensing": "max"}, "acts only with"),
    ],
)
def test_fields_that_cannot_act_are_refused(fields, words):
    with pytest.raises(pf.InputError, match=words):
        plant(**fields)


@pytest.fixture(scope="module")
def mixed():
    return chain(
        pv_systems=[
            plant(bus="D", k2=2, volt_var=VOLT_VAR, volt_watt=VOLT_WATT, shape="sun"),
            plant(
                name="roof",
                bus="B",
                nodes=[1, 2],
                connection="delta",
                three_wire=False,
                p_mw=2,
                rating_mva=3,
                volt_var=VOLT_VAR,
            ),
        ],
        storage=[pf.Storage(name="B", bus="B", three_wire=True, grid_forming=True, p_mw=-3, rating_mva=5)],
        statcoms=[pf.Statcom(name="T", bus="C", rating_mva=1.5, v_pu=0.96, q_min_mvar=-0.5, q_max_mvar=0.5)],
        svcs=[pf.SVC(name="X", bus="D", regulated_bus="A", slope_pct_per_mvar=0.5)],
    )


@pytest.mark.slow
def test_the_lanes_agree_with_the_reference_and_solve_most_steps(mixed, monkeypatch):
    from pfcore.solver.timeseries.stepper import Stepper

    rng, alone, solve_alone = np.random.default_rng(0), [], Stepper.alone
    profile = pd.DataFrame({"sun": rng.uniform(0, 1.2, 400), "load.L": rng.uniform(0.3, 1.3, 400)})
    reference = pf.solve_profile(mixed, profile[:60], method="newton")
    monkeypatch.setattr(Stepper, "alone", lambda self, *given: alone.append(1) or solve_alone(self, *given))
    run = pf.solve_profile(mixed, profile)
    assert len(alone) < 60
    assert run.vuf_pct[:60].to_numpy() == pytest.approx(reference.vuf_pct.to_numpy(), abs=1e-5)
    assert run.pv_systems["q_mvar"][:60].to_numpy() == pytest.approx(
        reference.pv_systems["q_mvar"].to_numpy(), abs=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["net.toml", "net.xlsx"])
def test_a_file_keeps_every_field(mixed, tmp_path, name):
    net = mixed.updated("pv_system.roof", monitored=[{"bus": "C", "nodes": [1, 2], "kv": 65}])
    net = net.updated("storage.B", volt_var=VOLT_VAR, monitored=[{"bus": "D"}], energy_mwh=9)
    net = net.added(pf.StorageControl(name="K", storage=["B"], element="series_reactor.AB", discharge_above_mw=9))
    pf.write(net, tmp_path / name)
    assert pf.read(tmp_path / name) == net


@pytest.mark.parametrize("monitored", [[], [{"bus": "C", "nodes": [1]}]], ids=["own", "monitored"])
def test_an_inverter_that_a_study_moves_senses_its_new_phase(monitored):
    fields = {"bus": "C", "three_wire": False, "p_mw": 3, "rating_mva": 5, "volt_var": [[0.8, 0.7], [1.0, 0]]}
    case = Case.of(chain(pv_systems=[plant(nodes=[1], monitored=monitored, **fields)]))
    moved = case.reconnected([case.element("pv_system.PV")], case.bus("C"), 1).solve()
    rebuilt = pf.solve(chain(pv_systems=[plant(nodes=[2], **fields)]))
    assert moved.pv_systems.q_mvar["PV"] == pytest.approx(rebuilt.pv_systems.q_mvar["PV"], abs=1e-6)


@pytest.mark.slow
def test_the_causes_add_up_with_converters(mixed):
    net = mixed.updated("statcom.T", rating_mva=0.6)
    found = pf.attribute(net)
    assert not found.warnings
    assert found.closure_pct.max() < 0.005
    assert {"pv_system.roof", "load.L"} <= set(found.contributions.index)


def with_random_converters(seed):
    rng, net = np.random.default_rng(seed), random_network(seed)
    buses = pf.solve(net).buses
    names = buses.index[buses["vuf_pct"] < 10].tolist()

    def place(name):
        bus = names[rng.integers(len(names))]
        return {"name": name, "bus": bus, "rating_mva": min(2.0, buses.loc[bus, "kv"] ** 2 / 4) * rng.uniform(0.1, 1)}

    units = []
    for name in "pqr":
        own, fields = place(name), list(LAWS.values())[rng.integers(len(LAWS))][0]
        fields = {field: value for field, value in fields.items() if not field.endswith(("_mw", "_mvar"))}
        wiring = [{"three_wire": True, "k2": 2}, {"three_wire": True}, {"connection": "delta", "nodes": [1, 2]}]
        p_mw, priority = own["rating_mva"] * rng.uniform(0, 1.1), rng.choice(["q", "p", "power_factor"]).item()
        units.append(pf.PVSystem(**own, **fields, **wiring[rng.integers(3)], p_mw=p_mw, priority=priority))
    holding = {"v_pu": 1.0, "slope_pct_per_mvar": 2.0}
    return net.added(*units, pf.Statcom(**place("t")), pf.Statcom(**place("u"), **holding))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_both_methods_agree_on_random_networks_with_converters(seed):
    net = with_random_converters(seed)
    profile = pd.DataFrame(
        np.random.default_rng(seed).uniform(0, 1.2, (8, 3)), columns=[f"pv_system.{n}" for n in "pqr"]
    )
    fast, reference = (pf.solve_profile(net, profile, method=method, controls=False) for method in ("auto", "newton"))
    assert not fast.failed
    assert fast.v1_pu.to_numpy() == pytest.approx(reference.v1_pu.to_numpy(), abs=1e-6, nan_ok=True)
    assert fast.vuf_pct.to_numpy() == pytest.approx(reference.vuf_pct.to_numpy(), abs=1e-4, nan_ok=True)
    assert (fast.statcoms["loading_pct"].to_numpy() < 100 + 1e-4).all()


def test_a_statcom_starts_from_the_unbalance_that_it_will_meet():
    system = pf.solve(chain(statcoms=[pf.Statcom(name="T", bus="C", rating_mva=0.5)])).state.system
    x = starting_point(system, system.equations(system.model.settings.value), SuperLU(), dc_angles=False)
    at_c = x[system.devices.statcoms["nodes"][0]]
    assert unbalance_pct(at_c) == pytest.approx(pf.solve(chain()).buses["vuf_pct"]["C"], rel=0.02)

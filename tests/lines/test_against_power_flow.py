"""Each method beside the Newton solver, on the network that describes the same line and the same fixed currents."""

import itertools

import numpy as np
import pytest

import pfcore as pf
from pfcore import lines
from pfcore.lines import CATALOGUE
from tests.lines.cases import CONCENTRIC, LINE_35KV, POLE_35KV, TRENCH, assert_near, balanced, kersting_pole, polar

ACSR, NEUTRAL = CATALOGUE["ACSR 336.4"], CATALOGUE["ACSR 4/0"]
POLE = kersting_pole()
AMPS = polar([25, 28, 31], [-24, -146, 95])


def drawn(bus, amps, nodes=(1, 2, 3), return_node=0):
    return [
        pf.CurrentSource(
            name=f"{bus} {node}",
            bus=bus,
            nodes=[node],
            return_nodes=[return_node],
            current_a=-abs(current),
            angle_deg=np.angle(current, deg=True),
        )
        for node, current in zip(nodes, amps, strict=True)
    ]


def solved(kv, frequency_hz=60, **fields):
    data = {
        "conductors": [ACSR, NEUTRAL, CATALOGUE["ACSR 70/12"]],
        "cables": [CONCENTRIC],
        "poles": [POLE, POLE_35KV, TRENCH],
        "sources": [pf.Source(name="supply", bus="near", kv=kv)],
    }
    network = pf.Network(frequency_hz=frequency_hz, **{**data, **fields})
    return pf.solve(network, method="newton", tolerance_pu=1e-11)


def volts_at(solution, bus):
    nodes = solution.nodes[solution.nodes["bus"] == bus].sort_values("node")
    return (nodes["v_re"] + 1j * nodes["v_im"]).to_numpy()


def line(**fields):
    return pf.Line(**{"name": "line", "from_bus": "near", "to_bus": "far", **fields})


@pytest.mark.parametrize(("pole", "conductor", "length_km"), [(POLE, ACSR, 300), (TRENCH, CONCENTRIC, 40)])
@pytest.mark.parametrize(
    ("model", "fields"),
    [
        ("exact", {}),
        ("modified", {"capacitance": False}),
        ("approximate", {"capacitance": False, "transposed": True}),
        ("distributed", {"distributed": True}),
    ],
)
def test_two_ports(model, fields, pole, conductor, length_km):
    built = line(length_km=length_km, conductor=conductor.name, pole=pole.name, **fields)
    solution = solved(66, lines=[built], current_sources=drawn("far", AMPS))
    constants = lines.line_constants(pole, conductor, frequency_hz=60, earth_wire_conductors=CATALOGUE)
    ends = constants.two_port(length_km, model=model).ends(sending_volts=balanced(66e3 / 3**0.5), receiving_amps=AMPS)
    assert_near(volts_at(solution, "far"), ends.receiving.volts, 1e-6)
    assert solution.buses.loc["far", "vuf_pct"] == pytest.approx(ends.receiving.vuf_pct)
    assert solution.lines.loc["line", "loss_mw"] == pytest.approx(ends.loss_mw)


def test_a_distributed_line_is_the_limit_of_many_sections():
    def far_volts(count, **fields):
        sections = [pf.Section(length_km=300 / count, conductor=ACSR.name, pole=POLE.name)] * count
        return volts_at(
            solved(66, lines=[line(sections=sections, **fields)], current_sources=drawn("far", AMPS)), "far"
        )

    exact = far_volts(1, distributed=True)
    coarse, fine = (np.abs(far_volts(count) - exact).max() for count in (10, 40))
    assert coarse / fine == pytest.approx(16, rel=0.01)
    assert_near(far_volts(7, distributed=True), exact, 1e-6)


def test_neutral_and_earth_currents():
    four = pf.Pole(name="four", positions_m=[*POLE.positions_m, (POLE.earth_wires[0].x_m, POLE.earth_wires[0].y_m)])
    built = line(length_km=3, conductor=ACSR.name, pole="four", capacitance=False)
    built = built.updated(nodes=[1, 2, 3, 0], to_nodes=[1, 2, 3, 4], neutral_conductor=NEUTRAL.name)
    meter = pf.Impedance(
        name="meter", from_bus="far", to_bus="far", nodes=[4], to_nodes=[0], r_ohm=[[1e-6]], x_ohm=[[0]]
    )
    solution = solved(12.47, poles=[four], lines=[built], impedances=[meter], current_sources=drawn("far", AMPS))
    constants = lines.line_constants(POLE, ACSR, frequency_hz=60, earth_wire_conductors=CATALOGUE)
    far = constants.two_port(3, model="modified").ends(sending_volts=balanced(7200), sending_amps=AMPS).receiving
    neutral_amps = volts_at(solution, "far")[3] / 1e-6
    assert_near([*far.neutral_amps, far.earth_amps], [neutral_amps, -AMPS.sum() - neutral_amps], 1e-4)


@pytest.mark.parametrize(("column", "transposed"), [("worst_phase_mva", False), ("transposed_mva", True)])
def test_transfer_capacity(column, transposed):
    table = lines.transfer_capacity(LINE_35KV, 30, rated_kv=35, supply_kv=36.5, drop_pct=8, power_factor=0.95)
    mva = table.loc[30, column]
    amps = balanced(1000 * mva / (3**0.5 * 36.5), -np.degrees(np.arccos(0.95)))
    two_port = (LINE_35KV.transposed() if transposed else LINE_35KV).two_port(30)
    s_mva = two_port.ends(sending_volts=balanced(36_500 / 3**0.5), sending_amps=amps).receiving.s_mva
    load = pf.Load(name="load", bus="far", connection="wye", p_mw=s_mva.real, q_mvar=s_mva.imag)
    built = line(length_km=30, conductor="ACSR 70/12", pole=POLE_35KV.name, transposed=transposed)
    solution = solved(36.5, 50, lines=[built], loads=[load])
    assert 3**0.5 * np.abs(volts_at(solution, "far")).min() == pytest.approx(36_500 - 2800)
    assert solution.lines.loc["line", "loss_mw"] + s_mva.real.sum() == pytest.approx(0.95 * mva)


@pytest.mark.parametrize("far_kv", [None, 19.9])
def test_voltage_along_a_line(far_kv):
    z, steps = 0.4 + 0.35j, 100
    loads = [
        lines.DistributedLoad(current_a=120, power_factor=0.8, shape="rising"),
        lines.PointLoad(at_km=3, current_a=50),
        lines.PointCapacitor(at_km=7, current_a=30),
    ]
    result = lines.voltage_along_line(z, 10, loads, supply_kv=20, far_kv=far_kv)
    # Sharing each step's load between its ends by moments leaves the voltages at those ends exact.
    shares = 2 * np.append(np.arange(1, steps), steps / 2 - 1 / 6) / steps**2
    amps = 120 * (0.8 - 0.6j) * shares + 50 * (np.arange(1, steps + 1) == 30) + 30j * (np.arange(1, steps + 1) == 70)
    buses = ["near", *map(str, range(1, steps + 1))]
    far_source = [pf.Source(name="far", bus=buses[-1], kv=20, v_pu=far_kv / 20)] if far_kv else []
    solution = solved(
        20,
        sources=[pf.Source(name="supply", bus="near", kv=20), *far_source],
        line_types=[pf.LineType(name="type", z1_ohm_per_km=z, z0_ohm_per_km=3 * z)],
        lines=[
            line(name=b, from_bus=a, to_bus=b, length_km=0.1, line_type="type") for a, b in itertools.pairwise(buses)
        ],
        current_sources=[
            source for bus, i in zip(buses[1:], amps, strict=True) for source in drawn(bus, i * balanced(1))
        ],
    )
    table = result.table.loc[np.arange(steps + 1) / 10]
    assert_near(20 * solution.buses.loc[buses, "v1_pu"], table["v_kv"], 1e-9)
    # The ladder's loss lacks the ripple of the current within each step.
    assert solution.lines["loss_mw"].sum() == pytest.approx(result.loss_mw, rel=3e-4)


@pytest.mark.parametrize(
    ("lateral", "phases"),
    [
        ("one phase, line to line", "ca"),
        ("one phase, neutral earthed once", "b"),
        ("one phase, multi-earthed neutral", "c"),
        ("two phases, neutral earthed once", "bc"),
        ("two phases, multi-earthed neutral", "ca"),
    ],
)
def test_laterals(lateral, phases):
    four = pf.Pole(name="four", positions_m=[*POLE.positions_m, (POLE.earth_wires[0].x_m, POLE.earth_wires[0].y_m)])
    lag = np.exp(-1j * np.arccos(0.9))

    def drops_and_loss(lateral, phases):
        nodes = ["abc".index(phase) + 1 for phase in phases]
        once = lateral.endswith("once")
        built = line(length_km=2, conductor=ACSR.name, pole=POLE.name, nodes=nodes, positions=nodes, capacitance=False)
        if once:
            fields = {"nodes": [*nodes, 0], "to_nodes": [*nodes, 4], "positions": [*nodes, 4]}
            built = built.updated(pole="four", neutral_conductor=NEUTRAL.name, **fields)
        across = np.eye(4)[np.subtract(nodes, 1)] - once * np.eye(4)[3]
        return_node = 4 if once else 0
        if lateral.endswith("line to line"):
            across, return_node = across[:1] - across[1:], nodes[1]
        rated = across @ np.append(balanced(12_470 / 3**0.5), 0)
        amps = 300e3 / len(rated) * lag / rated.conj()
        loads = drawn("far", amps, nodes[: len(amps)], return_node)
        solution = solved(12.47, poles=[POLE, four], lines=[built], current_sources=loads)
        far = np.zeros(4, complex)
        far[np.subtract(sorted(built.far_nodes), 1)] = volts_at(solution, "far")
        return (1 - across @ far / rated).real, solution.lines.loc["line", "loss_mw"]

    (drops, loss), (base_drops, base_loss) = drops_and_loss(lateral, phases), drops_and_loss("three phases", "abc")
    table = lines.lateral_ratios(POLE, ACSR, power_factor=0.9, frequency_hz=60, earth_wire_conductors=CATALOGUE)
    expected = [drops.max() / base_drops.mean(), drops.mean() / base_drops.mean(), loss / base_loss]
    assert_near(table.loc[(lateral, phases), ["drop_ratio", "mean_drop_ratio", "loss_ratio"]], expected, 1e-8)

"""Meshes that OpenDSS builds from the same conductors and poles by its own equations."""

import math

import pytest

import pfcore as pf
from tests.corpus import voltage_error_pu
from tests.opendss import engine
from tests.simple import random_mesh

# OpenDSS rounds the factor of the earth return's depth to 658.5, and the permittivity to 8.854 pF/m.
RHO = 100 * (658.376 / 658.5) ** 2


def script_of(net):
    """Without our writer, so that the line constants are OpenDSS's too."""
    wire, source = net["conductor.heavy"], net.sources[0]
    z = source.z_matrix_ohm(66)[0, 0]
    yield "clear\nset defaultbasefrequency=50"
    yield f"new circuit.mesh bus1=B0 basekv=66 z1=[{z.real} {z.imag}] z0=[{z.real} {z.imag}]"
    yield "set earthmodel=carson"
    for wire in net.conductors:
        sizes = f"gmrac={wire.gmr_mm} gmrunits=mm radius={wire.radius_mm} radunits=mm"
        yield f"new wiredata.{wire.name} rac={wire.r_ohm_per_km} runits=km {sizes}"
    for pole in (net[f"pole.{name}"] for name in ("flat", "shielded", "offset")):
        wires = [("heavy", *at) for at in pole.positions_m] + [(w.conductor, w.x_m, w.y_m) for w in pole.earth_wires]
        yield f"new linegeometry.{pole.name} nconds={len(wires)} nphases=3"
        yield from (f"~ cond={k} wire={name} x={x} h={y} units=m" for k, (name, x, y) in enumerate(wires, 1))
        yield "~ reduce=yes"
    for line in net.lines:
        nodes = "".join(f".{'abc'.index(phase) + 1}" for phase in line.phase_order)
        ends = f"bus1={line.from_bus}{nodes} bus2={line.to_bus}{nodes}"
        yield f"new line.{line.name} {ends} geometry={line.pole} length={line.length_km} units=km rho={RHO}"
    for load in net.loads:
        for k, p_mw in enumerate(load.p_mw):
            far, kv = ((k + 1) % 3 + 1, 66) if load.connection == "delta" else (0, 66 / 3**0.5)
            power = f"kw={1000 * p_mw} pf={load.power_factor} vminpu=0.5 vmaxpu=2"
            yield f"new load.{load.name}_{k} phases=1 bus1={load.bus}.{k + 1}.{far} kv={kv} {power}"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_random_meshes(seed, scripts, monkeypatch):
    monkeypatch.setattr("pfcore.lines.cross_section._TWO_PI_EPS0_F_PER_KM", 2 * math.pi * 8.854e-9)
    net = random_mesh(seed, buses=12, ties=5).updated(line_capacitance=True)
    reference = engine.voltages(engine.run(scripts.file("mesh.dss", "\n".join(script_of(net)))))
    nodes = pf.solve(net, tolerance_pu=1e-10).nodes
    assert voltage_error_pu(nodes.assign(bus=nodes["bus"].str.lower()), reference) < 1e-7

"""Railway substations, as single-phase transformers and loads."""

from typing import Any

import numpy as np

from pfcore.compile.traction import HALVES_OVER_LEAKAGE
from pfcore.elements.traction import Traction
from pfcore.io.opendss.writer.script import Script
from pfcore.io.opendss.writer.shapes import Shapes
from pfcore.phasors import SQRT3

_ARM_KV = 25.0
_CONSTANT_POWER = {"model": 1, "vminpu": 0, "vlowpu": 0, "vmaxpu": 1000}


def add_traction(traction: Traction, rows: Any, script: Script, shapes: Shapes) -> None:
    """`rows` are its arms among the circuit's legs."""
    script.remark(f"Traction supplies are written as transformers to a {_ARM_KV:g} kV bus, and loads", traction)
    kv, z_pct = traction.kv or script.kv(traction.bus), 100 * traction.leakage_pu
    table, values = script.circuit.legs, script.circuit.settings.value

    def add_unit(arm: int, arm_bus: str, coils: list[tuple[int, ...]], coil_kv: float, **impedances: Any) -> None:
        windings = len(coils) + 1
        script.new(
            "Transformer",
            traction,
            arm,
            phases=1,
            windings=windings,
            buses=[*(script.bus(traction.bus, coil) for coil in coils), arm_bus],
            kvs=[*[coil_kv] * len(coils), _ARM_KV],
            kvas=[traction.rated_va / 1000] * windings,
            ppm_antifloat=0,
            **(impedances or {"xhl": z_pct.imag, "pct_rs": [z_pct.real / 2] * 2}),
        )

    buses = [f"{script.name('bus', f'{traction.name}_arm{arm}')}.1.0" for arm in range(1, len(rows) + 1)]
    if traction.connection == "scott":
        first, second, third = traction.nodes
        middle = script.spare_node(traction, traction.bus, is_earthed=True)
        # The legs of the main's star equivalent. Its halves in series and its secondary add up to the leakage.
        half, secondary = HALVES_OVER_LEAKAGE / 2 * z_pct, (1 - HALVES_OVER_LEAKAGE / 4) * z_pct
        main = {
            "xscarray": np.imag([2 * half, half + secondary, half + secondary]),
            "pct_rs": np.real([half, half, secondary]),
        }
        add_unit(1, buses[0], [(second, middle), (middle, third)], kv / 2, **main)
        add_unit(2, buses[1], [(first, middle)], kv * SQRT3 / 2)
    else:
        for arm, bus in enumerate(buses):
            start = arm if traction.connection == "v_v" else 0
            add_unit(arm + 1, bus, [traction.nodes[start : start + 2]], kv)
    for arm, (bus, row) in enumerate(zip(buses, rows, strict=True), 1):
        settings = [int(table.p[row]), int(table.q[row])]
        follows, (kw, kvar) = shapes.of_power(settings, np.full(2, 1e-3)), values[settings] / 1000
        script.new(
            "Load", traction, arm, phases=1, bus1=bus, kv=_ARM_KV, **_CONSTANT_POWER, **follows, kw=kw, kvar=kvar
        )

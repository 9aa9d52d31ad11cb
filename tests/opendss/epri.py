"""EPRI's engine of OpenDSS, as a second reference. It can crash, so each run has a process of its own."""

import importlib.util
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from tests.corpus import voltage_error_pu
from tests.simple import quietly

needs_epri = pytest.mark.skipif(
    importlib.util.find_spec("py_dss_interface") is None or sys.platform == "darwin",
    reason="EPRI's engine (py-dss-interface) is not installed, or does not run on this system",
)

_CHILD = """
import json, os, sys
import py_dss_interface
engine = py_dss_interface.DSS()
for command in sys.argv[2:]:
    engine.text(command)
with open(sys.argv[1], "w") as file:
    json.dump([engine.circuit.nodes_names, list(engine.circuit.buses_volts)], file)
os._exit(0)  # Its threads do not always end.
"""


def voltages(path: Path, *, controls: bool = False, then: tuple[str, ...] = ()) -> pd.DataFrame:
    """After the script, a solve and the commands `then`. The base is the bus's largest voltage."""
    options = f"set controlmode={'static' if controls else 'off'} tolerance=1e-10 maxiterations=1000 maxcontroliter=100"
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.json"
        commands = [f'redirect "{path}"', options, "solve", *then]
        child = subprocess.run(
            [sys.executable, "-c", _CHILD, str(result), *commands],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
        assert result.exists(), f"EPRI's engine stopped: {child.stdout[-500:]}{child.stderr[-500:]}"
        names, parts = json.loads(result.read_text())
    buses, nodes = zip(*(name.lower().rsplit(".", 1) for name in names), strict=True)
    v = np.array(parts, float).view(complex)
    table = pd.DataFrame({"bus": buses, "node": list(map(int, nodes)), "v_re": v.real, "v_im": v.imag})
    return table.assign(v_base=pd.Series(np.abs(v)).groupby(table["bus"]).transform("max").clip(lower=1))


def error_pu(path: Path, *, controls: bool = False) -> float:
    """How far our solution of a script lies from the engine's."""
    nodes = quietly(lambda: pf.solve(pf.read(path), controls=controls, tolerance_pu=1e-10)).nodes
    return voltage_error_pu(nodes, voltages(path, controls=controls))

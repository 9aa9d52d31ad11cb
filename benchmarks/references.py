"""Builds the reference results of the public circuits with OpenDSS: python benchmarks/references.py FOLDER.

FOLDER holds checkouts of electricdss-tst and PowerModelsDistribution.jl (see docs/validation.md). The results go into
FOLDER/expected. Nothing of pfcore's reader is used, so that the references cannot inherit its mistakes.
"""

import argparse
import csv
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
import pandas as pd

CIRCUITS = Path(__file__).parents[1] / "tests" / "published" / "circuits.csv"
# For each time series: its step in seconds, and the steps that are kept, from 1.
TIME_SERIES = {
    "european_lv": (60, sorted({1, 2, 565, 566, 567, *range(48, 1441, 48)})),
    "epri_ckt5": (3600, [*range(1, 25), *range(5000, 5012)]),
}
BUSES_IN_TIME_SERIES = 24

# Without these, no control acts before a script ends, and nothing is shown or written.
_SKIPPED = re.compile(
    r"(solve|show|plot|export|dump|save|summary|visualize|fileedit|help|get|buscoords|latlongcoords|setbusxy|"
    r"interpolate|uuids|guids|addbusmarker|clearbusmarkers|closedi|doscmd)\b|\?",
    re.IGNORECASE,
)
_INCLUDE = re.compile(r"""(?:redirect|compile)\s+(?:["'(\[]([^"')\]]+)|([^\s!]+))""", re.IGNORECASE)
_DATA_FILE = re.compile(r"""(\w*file\s*=\s*)["']?([^\s"')\]]+)["']?""", re.IGNORECASE)
_FREQUENCY = re.compile(r"set\s+defaultbasefreq\w*\s*=\s*([\d.]+)", re.IGNORECASE)


def find(folder: Path, name: str) -> Path:
    """As on Windows, for which the scripts were written: by either slash, and in any letter case."""
    for part in name.strip().replace("\\", "/").split("/"):
        like = (each for each in folder.iterdir() if each.name.lower() == part.lower())
        folder = folder / part if (folder / part).exists() else next(like, folder / part)
    return folder


def statements(script: Path) -> Iterator[str]:
    """Those that build the circuit, with the included files in their places."""
    in_comment = False
    for line in map(str.strip, script.read_text("utf-8-sig", errors="replace").splitlines()):
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif included := _INCLUDE.match(line):
            yield from statements(find(script.parent, included[1] or included[2]))
        elif line and not line.startswith(("!", "//")) and not _SKIPPED.match(line):
            yield _DATA_FILE.sub(lambda match: f'{match[1]}"{find(script.parent, match[2])}"', line)


def built(lines: list[str]) -> Any:
    """A new engine that has run the script. The last frequency stated holds from the first line."""
    engine = opendssdirect.dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Basic.AllowEditor(False)
    # The engine remembers the earth model of the last geometry, even in a new context.
    engine("new circuit.blank\nset earthmodel=deri\nnew wiredata.w rac=1 radius=0.01")
    engine("new linegeometry.g nconds=1 nphases=1 cond=1 wire=w h=30\nnew line.l bus1=sourcebus bus2=b geometry=g")
    hertz = [60, *(match[1] for line in lines if (match := _FREQUENCY.match(line)))][-1]
    engine(f"solve\nclear\nset defaultbasefrequency={hertz}")
    for line in lines:
        engine.Text.Command(f"set defaultbasefrequency={hertz}" if _FREQUENCY.match(line) else line)
    return engine


def solve(engine: Any, *, controls: bool) -> None:
    """To 1e-10 or, where round-off prevents that, to the least power of ten that it allows."""
    engine(f"set controlmode={'static' if controls else 'off'} maxiterations=200 maxcontroliter=100")
    for tolerance in (1e-10, 1e-9, 1e-8, 1e-7):
        engine(f"set tolerance={tolerance}")
        engine.Solution.SolveSnap()
        if engine.Solution.Converged():
            return
    raise RuntimeError(f"OpenDSS finds no solution for {engine.Circuit.Name()}")


def voltages(engine: Any) -> pd.DataFrame:
    """Volts to earth. The base is the bus's own or, where the script sets none, its largest voltage."""
    buses, nodes = zip(*(name.lower().rsplit(".", 1) for name in engine.Circuit.AllNodeNames()), strict=True)
    v = np.array(engine.Circuit.AllBusVolts(), float).view(complex)
    table = pd.DataFrame({"bus": buses, "node": list(map(int, nodes)), "v_re": v.real, "v_im": v.imag})
    bases = {}
    for bus in dict.fromkeys(buses):
        engine.Circuit.SetActiveBus(bus)
        bases[bus] = 1000 * engine.Bus.kVBase()
    largest = pd.Series(np.abs(v)).groupby(table["bus"]).transform("max").clip(lower=1)
    return table.assign(v_base=table["bus"].map(bases).where(lambda base: base > 0, largest))


def summary(engine: Any) -> dict[str, Any]:
    """The losses, the taps of regulated transformers, and the steps of controlled capacitors."""
    taps, capacitors = {}, {}
    for name in [control.Transformer() for control in engine.RegControls]:
        engine.Text.Command(f"? transformer.{name}.taps")
        taps[name.lower()] = [float(tap) for tap in re.findall(r"[-\d.eE+]+", engine.Text.Result())]
    for name in [control.Capacitor() for control in engine.CapControls]:
        engine.Capacitors.Name(name)
        capacitors[name.lower()] = [int(state) for state in engine.Capacitors.States()]
    loss_w, loss_var = engine.Circuit.Losses()
    return {"loss_w": loss_w, "loss_var": loss_var, "taps": taps, "capacitors": capacitors}


def time_series(engine: Any, step_s: int, steps: list[int]) -> pd.DataFrame:
    """Yearly mode, controls off, for a sample of the buses."""
    engine(f"set mode=yearly number=1 stepsize={step_s} controlmode=off tolerance=1e-10 maxiterations=200")
    names = engine.Circuit.AllBusNames()
    sample, tables = names[:: len(names) // BUSES_IN_TIME_SERIES], []
    for step in steps:
        # Time advances before each solve.
        hour, seconds = divmod((step - 1) * step_s, 3600)
        engine(f"set hour={hour} sec={seconds}\nsolve")
        table = voltages(engine)
        tables.append(table[table["bus"].isin(sample)].assign(step=step, seconds=step * step_s))
    return pd.concat(tables)


def build(folder: Path) -> None:
    with CIRCUITS.open(encoding="utf-8", newline="") as stream:
        circuits = list(csv.DictReader(stream))
    if missing := [each["entry"] for each in circuits if not (folder / each["entry"]).is_file()]:
        raise SystemExit(f"{len(missing)} scripts are not in {folder}, such as {missing[0]}. See docs/validation.md")
    out = folder / "expected"
    out.mkdir(exist_ok=True)
    for circuit in circuits:
        name, lines, summaries = circuit["name"], list(statements(folder.absolute() / circuit["entry"])), {}
        for controls in (False, True)[: 1 + (circuit["controls_on"] == "yes")]:
            engine = built(lines)
            solve(engine, controls=controls)
            voltages(engine).to_csv(out / f"{name}{'.controls' * controls}.csv.gz", index=False)
            summaries["controls_on" if controls else "controls_off"] = summary(engine)
        (out / f"{name}.json").write_text(json.dumps(summaries, indent=1), encoding="utf-8")
        if name in TIME_SERIES:
            time_series(built(lines), *TIME_SERIES[name]).to_csv(out / f"{name}.timeseries.csv.gz", index=False)
        print(name, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    build(parser.parse_args().folder)

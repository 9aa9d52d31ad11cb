"""What attribution, rephasing and the report cost."""

import random
import tempfile
from pathlib import Path

from table import Setup, best_seconds

import pfcore as pf

_STUDY = Path(__file__).parents[1] / "networks" / "study66.toml"


def mesh(lines: int = 200, buses: int = 150) -> pf.Network:
    """66 kV lines of 3 to 20 km on the study's poles, in random phase orders, with balanced loads."""
    rng, study = random.Random(0), pf.read(_STUDY)
    ends = [(rng.randrange(max(0, k - 12), k), k) for k in range(1, buses)]
    ends += [(k, k + rng.randrange(1, 25)) for k in rng.sample(range(buses - 25), lines - len(ends))]
    built = [
        pf.Line(
            name=f"l{k}",
            from_bus=f"b{start}",
            to_bus=f"b{end}",
            length_km=rng.uniform(3, 20),
            conductor="K1",
            pole=rng.choice(study.poles).name,
            phase_order="".join(rng.sample("abc", 3)),
        )
        for k, (start, end) in enumerate(ends)
    ]
    loads = [
        pf.Load(name=f"d{k}", bus=f"b{k}", connection="delta", p_mw=rng.uniform(0.1, 0.5), power_factor=0.95)
        for k in range(1, buses)
    ]
    source = pf.Source(name="grid", bus="b0", kv=66, short_circuit_mva=3000)
    data = {"conductors": study.conductors, "poles": study.poles}
    return pf.Network(frequency_hz=50, sources=[source], lines=built, loads=loads, **data)


def studies(setup: Setup) -> bool:
    study, large, feeder = pf.read(_STUDY), mesh(), pf.read(setup.script("8500-Node/Master-unbal.dss"))
    worst = pf.solve(feeder).buses["vuf_pct"].idxmax()
    jobs = [lambda: pf.solve(feeder), lambda: pf.attribute(feeder, buses=[worst])]
    solving, attributing = best_seconds(jobs, setup.repeats)
    print(f"\nAttribution at one bus of the 8500-node feeder costs {attributing / solving:.1f} power flows")
    print(f"\n{'Studies':54}{'seconds':>9}")
    with tempfile.TemporaryDirectory() as folder:
        searches = {
            "Rephasing the 66 kV study, any number of changes": lambda: pf.rephase(study),
            "Rephasing a 200-line mesh, up to 5 changes": lambda: pf.rephase(large, max_changes=5),
            "Study and report of the 8500-node feeder": lambda: pf.report.write_report(
                pf.study(feeder, limits=2), Path(folder) / "report.html"
            ),
        }
        for name, seconds in zip(searches, best_seconds(list(searches.values()), 1), strict=True):
            print(f"  {name:52}{seconds:9.1f}")
    return True


PARTS = {"studies": studies}

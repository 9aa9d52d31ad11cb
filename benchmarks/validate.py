"""Prints how far pfcore is from OpenDSS: python benchmarks/validate.py. The tests hold these to their tolerances."""

import sys
import tempfile
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import pfcore as pf
from tests import corpus, published
from tests.networks import random_network
from tests.opendss import engine, test_writer
from tests.opendss.random_circuits import random_script
from tests.simple import random_mesh


def show(name: str, errors_pu: dict[object, float], tolerance_pu: float = 1e-6) -> None:
    worst, within = max(errors_pu, key=errors_pu.get), sum(error <= tolerance_pu for error in errors_pu.values())
    median = sorted(errors_pu.values())[len(errors_pu) // 2]
    print(f"{name:40}{within:5} of {len(errors_pu):<5}{tolerance_pu:9.0e}{median:9.0e}{errors_pu[worst]:9.0e}  {worst}")


def public_feeders() -> None:
    cases = [case for case in corpus.cases() if case.name not in corpus.WRONG_REFERENCES]
    for controls in (False, True):
        solved = {c: pf.solve(c.network(), controls=controls) for c in cases if c.has_controls or not controls}
        errors = {c.name: c.error_pu(solution.nodes, controls=controls) for c, solution in solved.items()}
        show(f"Public feeders, controls {'on' if controls else 'off'}", errors)
    print("Taps and capacitors that differ:", sum(len(c.wrong_positions(s, controls=True)) for c, s in solved.items()))
    show("Time series", {c.name: c.time_series_error_pu(c.network()) for c in cases if c.name in corpus.TIME_SERIES})
    for name in ("ieee13", "ieee34_mod1", "ieee123", "ieee8500_unbal"):
        found = pf.attribute(corpus.case(name).network())
        share = found.contributions.loc["remainder"].abs().max() / found.vuf_pct.max()
        print(f"Remainder of the attribution over the worst VUF, {name}: {share:.0e}")


def published_feeders() -> None:
    for feeder in published.FEEDERS:
        found = published.differences(feeder).abs()
        print(
            f"IEEE {feeder} as published, {len(found)} nodes: magnitudes within {found['v_pu'].max():.4f} pu "
            f"(median {found['v_pu'].median():.4f}), angles within {found['angle_deg'].max():.2f} degrees"
        )


def generated(script: Path) -> None:
    def read(seed: int) -> float:
        script.write_text(random_script(seed))
        return engine.error_pu(script)

    def written(net: pf.Network) -> float:
        pf.write(net, script)
        return test_writer.error_pu(pf.solve(net, tolerance_pu=1e-10), engine.run(script, controls=True))

    show("Random scripts, read", {seed: read(seed) for seed in range(1000)})
    show("Random meshes, written", {seed: written(random_mesh(seed, 12, 5)) for seed in range(200)}, 1e-7)
    show("Every kind of element, written", {seed: written(random_network(seed)) for seed in range(200)})


if __name__ == "__main__":
    warnings.simplefilter("ignore", pf.PfcoreWarning)
    print(f"{'Voltage error, pu':40}{'within':>12}{'limit':>11}{'median':>9}{'largest':>9}")
    if corpus.cases():
        public_feeders()
        published_feeders()
    else:
        print(f"Skipped: {corpus.ABSENT}")
    with tempfile.TemporaryDirectory() as folder:
        generated(Path(folder) / "script.dss")

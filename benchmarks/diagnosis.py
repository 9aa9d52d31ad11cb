"""How often `diagnose` is right, on seeded cases whose truth is a full power flow.

    python benchmarks/diagnosis.py                  every experiment
    python benchmarks/diagnosis.py vuf phasors      these ones; --cases N for fewer or more
    python benchmarks/diagnosis.py speed            its time beside that of `study`, on the Western network

In every case the meters have noise of 0.05 to 0.15 % VUF and voltage transformers of class 0.2. The profile is 3 % off
at each step, each load is a little unbalanced and drifts, and the lines' geometry and the loads' exponents are wrong.
One cause, or none, is then added, which moves the worst bus by 0.3 to 1.2 % VUF.
"""

import argparse
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import pfcore as pf
from pfcore.solver.parameters import Asymmetry
from pfcore.studies.case import Case, unbalance_phasors_pct

NETWORKS = Path(__file__).parents[1] / "networks"
A = np.exp(2j * np.pi / 3)
POSITIVE = A ** np.array([0, 2, 1])
ORDERS = ("acb", "bca", "cab", "cba", "bac")
FAMILIES = ("none", "load", "loads", "source", "line")
METERS = {"study66": ("H", "G", "D", "F"), "western": ("ALP66", "CHA66", "ELM66", "FAR66", "RLY66"), "feeder": None}


@dataclass(frozen=True)
class Experiment:
    title: str
    network: str = "study66"
    phasors: bool = True
    powers: bool = False
    cases: int = 100
    families: tuple[str, ...] = FAMILIES
    effect_pct: tuple[float, float] = (0.3, 1.2)
    size: float = 1.0
    """Of the causes, against their priors."""
    errors: float = 1.0
    """Of the usual errors, against their priors."""
    twist: str = ""


EXPERIMENTS = {
    "vuf": Experiment("VUF alone", phasors=False),
    "phasors": Experiment("Line voltages"),
    "powers": Experiment("Line voltages, and P and Q by phase", powers=True, cases=12),
    "large": Experiment("Causes three times their prior", size=3, effect_pct=(1, 4), families=FAMILIES[1:4], cases=12),
    "errors": Experiment("Usual errors twice their prior", errors=2, cases=12),
    "wye": Experiment("Wye loads recorded as delta", twist="wye", cases=12),
    "two": Experiment("Two wrong lines", families=("line",), twist="two", cases=12),
    "rolled": Experiment("A meter's phases mislabelled", twist="rolled", cases=12),
    "clock": Experiment("Meters' clocks an hour out, VUF alone", twist="clock", phasors=False, cases=12),
    "moved": Experiment("A meter at another bus", twist="moved", cases=12),
    "feeder": Experiment(
        "Feeder, line voltages", "feeder", families=("none", "loads", "source", "connection"), cases=12
    ),
    "western": Experiment("Western, line voltages", "western", families=(*FAMILIES, "connection"), cases=12),
    "western-vuf": Experiment("Western, VUF alone", "western", False, families=(*FAMILIES, "connection"), cases=12),
}


@dataclass(frozen=True)
class Trial:
    recorded: pf.Network
    """With the profile as it was logged."""
    measurements: pd.DataFrame
    truth: str
    vuf_pct: pd.DataFrame
    """The true one."""


def with_days(name, chance, days=9):
    """The example network with P and Q columns for its loads. Each has its own course, a day after day that differs."""
    net = pf.read(NETWORKS / f"{name}.toml")
    if name == "western":
        return net
    if name == "feeder":
        shed = pf.Load(name="shed", bus="village", nodes=(1, 2), connection="delta", p_mw=0.1, shape="works")
        net = net.updated(loads=[*net.loads, shed])
    day = net.profile.to_frame()
    day = day.iloc[:: max(1, len(day) // 24)].iloc[:24]
    frame = pd.concat([day] * days).set_axis(pd.date_range("2026-01-05", periods=24 * days, freq="h"))
    for load in net.loads:
        shape = np.roll(frame[load.shape].to_numpy(), chance.integers(-1, 2)) if load.shape else 1.0
        course = shape * (1 + 0.05 * drift(chance, len(frame), 0.9))
        frame[f"load.{load.name}"] = course
    net = net.updated(profile=None, loads=[load.updated(shape=None, q_shape=None) for load in net.loads])
    shapes = {getattr(each, "shape", None) for each in (*net.generators, *net.pv_systems, *net.storage, *net.motors)}
    return net.updated(profile=frame[[column for column in frame if "." in column or column in shapes]])


def drift(chance, steps, memory):
    """A slow random course of unit variance."""
    values = chance.standard_normal(steps)
    for step in range(1, steps):
        values[step] = memory * values[step - 1] + np.sqrt(1 - memory**2) * values[step]
    return values


def complex_normal(chance, *shape):
    return chance.standard_normal((*shape, 2)) @ [1, 1j]


def branch_shares(load, kappa):
    """Step by branch, for I2 / I1 = kappa."""
    turns = np.array([A, 1, A**2]) if load.connection == "delta" else -POSITIVE
    return (1 - 2 * (np.multiply.outer(kappa, turns)).real) / 3


def solved(net, frame, kappas, geometry):
    """u by step and bus, and each unbalanced load's power by step and branch."""
    frame, powers = frame.copy(), {}
    for name, kappa in kappas.items():
        load, prefix = net[f"load.{name}"], f"load.{name}"
        p_mw = np.atleast_1d(load.p_mw) * np.ones(3) / (3 if np.isscalar(load.p_mw) else 1)
        q_mvar = np.atleast_1d(load.q_mvar or 0) * np.ones(3) / (3 if np.isscalar(load.q_mvar or 0) else 1)
        q_mvar = p_mw * np.tan(np.arccos(load.power_factor)) if load.power_factor else q_mvar
        mva = np.outer(frame.pop(prefix) if prefix in frame else np.ones(len(frame)), p_mw + 1j * q_mvar)
        if f"{prefix}.p_mw" in frame:
            mva = np.outer(frame.pop(f"{prefix}.p_mw") + 1j * frame.pop(f"{prefix}.q_mvar"), np.ones(3) / 3)
        powers[name] = mva = 3 * mva * branch_shares(load, kappa)
        for branch, values in zip(("ab", "bc", "ca") if load.connection == "delta" else "abc", mva.T, strict=True):
            frame[f"{prefix}.p{branch}_mw"], frame[f"{prefix}.q{branch}_mvar"] = values.real, values.imag
    case = Case.of(net, pf.Profile(frame))
    case = case.changed(*((Asymmetry(case.element(f"line.{name}"), factor), 1.0) for name, factor in geometry.items()))
    return pd.DataFrame(unbalance_phasors_pct(case.solve()), frame.index, case.bus_names), powers


def with_cause(family, net, kappas, chance, size):
    """The cause's name, the network and the loads' kappas."""
    if family == "load":
        name = str(chance.choice(list(kappas)))
        return f"load.{name}", net, kappas | {name: kappas[name] + 0.10 * size * complex_normal(chance)}
    if family == "loads":
        return "loads", net, {name: own + 0.028 * size * complex_normal(chance) for name, own in kappas.items()}
    if family == "source":
        supply = net.sources[0] if net.sources else next(each for each in net.machines if each.p_mw is None)
        e2 = 0.004 * size * complex_normal(chance)
        fields = {"negative_pu": abs(e2), "negative_angle_deg": np.angle(e2, deg=True)}
        return "source", net.updated(f"{supply.kind}.{supply.name}", **fields), kappas
    if family == "line":
        line = str(chance.choice([each.name for each in net.lines if len(each.nodes) == 3]))
        order = str(chance.choice(ORDERS))
        return f"line.{line} {first_of_its_kind(net, line, order)}", net.rephased(line, order), kappas
    if family == "connection":
        at_three_phases = pf.solve(net).buses["vuf_pct"].dropna().index
        choices = [*net.tractions, *(each for each in net.loads if len(each.nodes) < 3 and each.bus in at_three_phases)]
        element, turns = choices[chance.integers(len(choices))], int(chance.integers(1, 3))
        nodes = [(node - 1 + turns) % 3 + 1 for node in element.nodes]
        before, after = ("".join("abc"[(node - 1 + k) % 3] for node in sorted(element.nodes)) for k in (0, turns))
        reference = f"{element.kind}.{element.name}"
        return f"{reference} {before} to {after}", net.updated(reference, nodes=nodes), kappas
    return "none", net, kappas


def first_of_its_kind(net, line, order):
    """On a symmetrical tower two orders are the same, and go by the name of the first."""

    def vuf_pct(order):
        return pf.solve(net.rephased(line, order), controls=False).buses["vuf_pct"].fillna(0)

    wanted = vuf_pct(order)
    return next(each for each in ORDERS if each == order or np.allclose(vuf_pct(each), wanted, atol=1e-7, rtol=0))


def trial(experiment, seed):
    chance, scale = np.random.default_rng(seed), experiment.errors
    recorded = with_days(experiment.network, chance)
    frame = recorded.profile.to_frame()
    of_loads = [column for column in frame if column.startswith("load.")]
    frame[of_loads] *= 1 + 0.03 * scale * chance.standard_normal((len(frame), len(of_loads)))
    exponent = 0.6 * scale * abs(chance.standard_normal())
    loads = [
        load.updated(
            connection="wye" if experiment.twist == "wye" else load.connection,
            **(
                {}
                if load.p_zip or load.q_zip
                else {"p_exponent": load.p_exponent + exponent, "q_exponent": load.q_exponent + 2 * exponent}
            ),
        )
        for load in recorded.loads
    ]
    usual = recorded.updated(profile=None, loads=loads)
    kappas = {
        load.name: scale
        * (
            0.01 * complex_normal(chance)
            + 0.005 * (drift(chance, len(frame), 0.95) + 1j * drift(chance, len(frame), 0.95))
        )
        for load in usual.loads
        if len(load.nodes) == 3
    }
    geometry = {line.name: 0.07 * scale * complex_normal(chance) for line in usual.lines if len(line.nodes) == 3}
    u_pct, powers = sound = solved(usual, frame, kappas, geometry)
    family, names, net = experiment.families[seed % len(experiment.families)], [], usual
    for _ in range(0 if family == "none" else 1 + (experiment.twist == "two")):
        for _ in range(300):
            name, changed, own = with_cause(family, net, kappas, chance, experiment.size)
            u_pct, powers = solved(changed, frame, own, geometry)
            low, high = (0.02, np.inf) if family == "connection" else experiment.effect_pct
            if low <= abs(u_pct - sound[0]).max(axis=None) <= high and not any(
                n.split()[0] == name.split()[0] for n in names
            ):
                break
        names, net, sound = [*names, name], changed, (u_pct, powers)

    three_phase = u_pct.columns[u_pct.notna().all()]
    meters = METERS[experiment.network] or tuple(three_phase[:: max(1, len(three_phase) // 4)][-4:])
    places = dict(zip(meters, meters, strict=True))
    odd = str(chance.choice(meters))
    order = str(chance.choice(ORDERS)) if experiment.twist == "rolled" else "abc"
    if experiment.twist == "moved":
        places[odd] = str(abs(u_pct[three_phase.difference(meters)].sub(u_pct[odd], axis=0)).mean().idxmax())
        names.append(f"meter.{odd} at {places[odd]}")
    names += [f"meter.{odd} {order}"] * (order != "abc")
    each_step = 3 if experiment.network == "western" else 1
    times = pd.date_range(
        frame.index[0], periods=each_step * len(frame), freq=(frame.index[1] - frame.index[0]) / each_step
    )
    columns = {}
    for meter, bus in places.items():
        read = u_pct[bus].to_numpy().repeat(each_step) + chance.uniform(0.05, 0.15) * complex_normal(chance, len(times))
        errors = scale * (chance.uniform(-0.002, 0.002, 3) + 1j * np.radians(chance.uniform(-10, 10, 3) / 60))
        phases = (POSITIVE + np.outer(read / 100, POSITIVE.conj())) * (1 + errors)
        phases = phases[:, ["abc".index(phase) for phase in (order if meter == odd else "abc")]]
        if experiment.phasors:
            columns |= dict(
                zip(
                    (f"{meter}.v{pair}" for pair in ("ab", "bc", "ca")),
                    abs(phases - np.roll(phases, -1, 1)).T,
                    strict=True,
                )
            )
        else:
            columns[meter] = 100 * abs(phases @ POSITIVE) / abs(phases @ POSITIVE.conj())
    for name, mva in powers.items() if experiment.powers else ():
        # A delta's branch takes S / (1 - a^2) from the phase that it starts on, and the rest from the next.
        by_phase = mva / (1 - A**2) + np.roll(mva, 1, axis=1) / (1 - A)
        by_phase = by_phase.repeat(each_step, axis=0) * (1 + 0.005 * complex_normal(chance, 3))
        for phase, values in zip("abc", by_phase.T, strict=True):
            columns[f"{name}.p{phase}"], columns[f"{name}.q{phase}"] = values.real, values.imag
    times += pd.Timedelta(hours=int(experiment.twist == "clock"))
    return Trial(recorded, pd.DataFrame(columns, times), " + ".join(names) or "none", abs(u_pct))


def outcome(experiment, seed):
    case = trial(experiment, seed)
    start = time.process_time()
    found = pf.diagnose(case.recorded, case.measurements, vt_class=0.2)
    seconds = time.process_time() - start
    unmetered = found.buses.index[~found.buses["metered"]]
    true, means = case.vuf_pct[unmetered], case.vuf_pct[unmetered].mean()
    names = [frozenset(name.split(" + ")) for name in found.likely]
    truth = frozenset(case.truth.split(" + "))
    return {
        "truth": case.truth,
        "named": found.likely[0],
        "first": names[0] == truth,
        "in_set": truth in names,
        "size": len(names),
        "sure": found.hypotheses["probability"].iloc[0] >= 0.9 and found.fits,
        "before": float(((pf.solve_profile(case.recorded).vuf_pct[unmetered] - true) ** 2).mean(axis=None)),
        "after": float(((found.vuf_pct[unmetered] - true) ** 2).mean(axis=None)),
        "covered": means.between(found.buses.loc[unmetered, "low_pct"], found.buses.loc[unmetered, "high_pct"]).mean(),
        "no_fit": not found.fits,
        "clock": any("the clock of" in warning for warning in found.warnings),
        "meter": any("a meter seems" in warning for warning in found.warnings),
        "seconds": seconds,
    }


def outcomes(experiment):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.PfcoreWarning)
        return pd.DataFrame([outcome(experiment, seed) for seed in range(experiment.cases)])


def row(title, table):
    sure = table[table["sure"]]
    cells = [
        title,
        len(table),
        table["first"].sum(),
        f"{table['in_set'].sum()} ({table['size'].median():g})",
        f"{sure['first'].sum()} of {len(sure)}",
        f"{table['before'].mean() ** 0.5:.2f}, {table['after'].mean() ** 0.5:.2f}",
        f"{100 * table['covered'].mean():.0f} %",
        ", ".join(str(table[name].sum()) for name in ("no_fit", "clock", "meter")),
        f"{table['seconds'].median():.1f}",
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def speed():
    warnings.simplefilter("ignore", pf.PfcoreWarning)
    for name in ("western", "western-vuf"):
        case = trial(EXPERIMENTS[name], 4)
        seconds = []
        for work in (lambda: pf.diagnose(case.recorded, case.measurements), lambda: pf.study(case.recorded)):  # noqa: B023
            start = time.process_time()
            work()
            seconds.append(time.process_time() - start)
        print(f"{EXPERIMENTS[name].title}: diagnose {seconds[0]:.1f} s, study {seconds[1]:.1f} s of CPU time")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(EXPERIMENTS))
    parser.add_argument("--cases", type=int)
    parser.add_argument("--each", action="store_true", help="list the cases too")
    arguments = parser.parse_args()
    if arguments.names == ["speed"]:
        return speed()
    print(
        "| Data | Cases | First is right | In the 90 % set (median size) | Right when 90 % sure | Unmetered r.m.s. "
        "error, before and after | Means inside the spread | Warnings: no fit, clock, meter | CPU s |\n"
        + "| --- " * 9
        + "|"
    )
    for experiment in map(EXPERIMENTS.__getitem__, arguments.names):
        table = outcomes(replace(experiment, cases=arguments.cases or experiment.cases))
        print(*[table.round(4).to_string()] * arguments.each, row(experiment.title, table), sep="\n", flush=True)
    return None


if __name__ == "__main__":
    main()

"""Inverter controls and batteries, against OpenDSS with its control tolerances tightened."""

import re

import pytest

import pfcore as pf
from tests.corpus import FOLDER, voltage_error_pu
from tests.opendss import engine, epri
from tests.opendss.random_inverters import END, FEEDER, TIGHT, pv_script, storage_script

pytestmark = pytest.mark.filterwarnings("ignore::pfcore.errors.PfcoreWarning")
AGREEMENT_PU = 1e-4


def solved_by_opendss(path):
    reference = engine.run(path)
    reference(f"batchedit invcontrol..* {TIGHT}\nset controlmode=static maxcontroliter=3000")
    _solve(reference, "solve")
    return reference


def errors_pu(path):
    """At the base values, and then at each step of the day."""
    net, reference = pf.read(path), solved_by_opendss(path)
    errors = [voltage_error_pu(pf.solve(net).nodes, engine.voltages(reference))]
    if net.profile is not None:
        run, reference = pf.solve_profile(net), engine.run(path)
        reference("set mode=daily stepsize=1h number=1 controlmode=static maxcontroliter=3000")
        for hour in net.profile.index:
            _solve(reference, "solve")
            errors.append(voltage_error_pu(run.at(hour).nodes, engine.voltages(reference)))
    return errors


def _solve(reference, command):
    """At a limit, OpenDSS can go on asking for a change that it cannot have, long after it has come to rest."""
    try:
        reference(command)
    except Exception as error:
        if "Max Control Iterations" not in str(error):
            raise


def check(path):
    assert max(errors_pu(path)) < AGREEMENT_PU


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("mode", ["voltvar", "voltwatt", "vv_vw", "wattpf", "wattvar", "exp"])
def test_random_pv_systems_through_a_day(scripts, mode, seed):
    check(scripts.file("master.dss", pv_script(f"{mode} {seed}", mode)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("mode", ["follow", "state", "triggers", "peakshave", "curves"])
def test_random_storage_through_a_day(scripts, mode, seed):
    check(scripts.file("master.dss", storage_script(f"{mode} {seed}", mode)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    sorted((FOLDER.parent / "cases" / "opendss").glob("*.dss")) or [None],
    ids=lambda path: getattr(path, "stem", ""),
)
def test_published_cases(scripts, path):
    if path is None:
        pytest.skip("the folder of shared cases is not beside the project")
    # OpenDSS would write a file for each Show.
    assert max(errors_pu(scripts.file("master.dss", re.sub(r"(?im)^\s*show.*$", "", path.read_text())))) < 1e-6


def _script(scripts, body):
    return scripts.file("master.dss", f"{FEEDER.format(pu=1.04)}{body}\n{END}")


PV = "new pvsystem.p bus1=end kva=1500 pmpp=1400 daily=sun"
BATTERY = "new storage.s bus1=end kwrated=300 kwhrated=2000 %stored=50"


@pytest.mark.slow
@pytest.mark.parametrize(
    "body",
    [
        "new generator.g bus1=end kw=700 kvar=200 model=7 balanced=yes daily=sun",
        f"{PV} balanced=yes model=2",
        f"{PV}\nnew expcontrol.c vreg=0 vregmax=1.02 slope=10 deltaq_factor=0.3 qmaxlead=0.3\n~ qmaxlag=0.3",
        f"{PV}\nnew invcontrol.c mode=voltvar vvc_curve1=vv\nnew pvsystem.later bus1=mid pmpp=400",
        f"{PV}\nnew pvsystem.q bus1=mid\nnew invcontrol.c pvsystemlist=[q] mode=voltvar vvc_curve1=open",
        f"{PV}\nnew invcontrol.c vvc_curve1=vv",
        f"{BATTERY} dispmode=price dischargetrigger=20 chargetrigger=10",
        f"{BATTERY} dispmode=loadlevel dischargetrigger=1.5 chargetrigger=1.1",
        f"{BATTERY}\nnew storage.t like=s bus1=mid\nnew storagecontroller.c element=line.main kwtarget=800 "
        "%kwband=0.001 elementlist=[t s] weights=[1 2]",
    ],
)
def test_base_values(scripts, body):
    assert errors_pu(_script(scripts, body))[0] < AGREEMENT_PU


def test_watt_pf_at_a_reactive_limit_keeps_its_power_factor_and_warns(scripts):
    body = "new xycurve.c npts=2 xarray=[0 1] yarray=[0.8 0.8]\nnew pvsystem.p bus1=end kvarmax=150 pfpriority=yes\n"
    body += "new invcontrol.c mode=wattpf wattpf_curve=c"
    assert "round-off decides" in scripts.warnings(body)
    assert scripts.read(body).pv_systems[0].p_mw == pytest.approx(0.2)


@epri.needs_epri
@pytest.mark.slow
def test_epri_engine_agrees_on_curves_and_balanced_current(scripts):
    body = f"{PV} balanced=yes\nnew invcontrol.c combimode=vv_vw vvc_curve1=vv voltwatt_curve=vw {TIGHT}"
    assert epri.error_pu(_script(scripts, body), controls=True) < AGREEMENT_PU


@pytest.mark.parametrize(
    ("control", "words"),
    [
        ("invcontrol.c mode=dynamicreaccurr", '"dynamicreaccurr" is not supported'),
        ("invcontrol.c combimode=vv_drc", '"vv_drc" is not supported'),
        ("invcontrol.c mode=voltvar", '"vvc_curve1" is missing'),
        ("invcontrol.c mode=voltvar vvc_curve1=c hysteresis_offset=-0.02", "hysteresis_offset"),
        ("invcontrol.c mode=voltvar vvc_curve1=c voltage_curvex_ref=avg", "voltage_curvex_ref=avg"),
        ("invcontrol.c mode=voltvar vvc_curve1=c rateofchangemode=lpf", "rateofchangemode=lpf"),
        ("invcontrol.c mode=voltvar vvc_curve1=c monbus=[end.1]", "monbusesvbase"),
        ("invcontrol.c mode=voltvar vvc_curve1=c\nnew expcontrol.e", "One control for each inverter"),
        ("storagecontroller.c element=line.main modedischarge=follow", "modedischarge=follow"),
        ("storagecontroller.c element=line.main modecharge=loadshape", "modecharge=loadshape"),
    ],
)
def test_the_rest_is_refused_by_name(scripts, control, words):
    body = f"new xycurve.c npts=2 xarray=[0.9 1.1] yarray=[1 -1]\nnew pvsystem.p bus1=end\n{BATTERY}\nnew {control}"
    assert words in scripts.problems(body)[0]


CURVE = [[0.92, 0.44], [0.98, 0.0], [1.0, 0.0], [1.08, -0.44]]
WRITTEN = {
    "volt-var": {"connection": "wye", "volt_var": CURVE, "q_min_mvar": -0.1},
    "both curves": {"connection": "delta", "volt_var": CURVE, "volt_watt": [[1, 1], [1.1, 0]], "priority": "p"},
    "monitored": {"nodes": [1], "p_mw": 0.2, "volt_var": CURVE, "monitored": [{"bus": "mid", "nodes": [1, 2]}]},
    "volt-watt": {"connection": "wye", "volt_watt": [[1, 1], [1.1, 0]], "volt_watt_base": "available"},
    "balanced": {"three_wire": True, "power_factor": -0.9},
    "balanced volt-var": {"three_wire": True, "volt_var": CURVE, "v_ref_pu": 0.99},
    "k2": {"three_wire": True, "k2": 4, "watt_var": [[0, 0], [1, -0.3]]},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", WRITTEN)
def test_a_written_inverter_gives_the_same_day_in_opendss(scripts, case):
    net = pf.read(_script(scripts, PV))
    unit = pf.PVSystem(**{"name": "p", "bus": "end", "p_mw": 1.4, "rating_mva": 1.5, "shape": "sun", **WRITTEN[case]})
    net, path = net.updated(pv_systems=[unit]), scripts.folder / "written.dss"
    pf.write(net, path)
    assert ("InvControl" in path.read_text()) == (unit.volt_var is not None or unit.volt_watt is not None)
    assert voltage_error_pu(pf.solve(net).nodes, engine.voltages(solved_by_opendss(path))) < 1e-5
    run, reference = pf.solve_profile(net), engine.run(path)
    reference("set mode=daily stepsize=1h number=1 controlmode=static maxcontroliter=3000")
    for hour in net.profile.index:
        _solve(reference, "solve")
        assert voltage_error_pu(run.at(hour).nodes, engine.voltages(reference)) < 1e-5


def test_written_statcoms_batteries_and_remote_regulation_give_the_same_point(scripts):
    body = f"{BATTERY} balanced=yes\nnew storagecontroller.c element=line.main kwtarget=900"
    net, path = pf.read(_script(scripts, body)), scripts.folder / "written.dss"
    statcom = pf.Statcom(name="t", bus="mid", rating_mva=0.2, v_pu=1.0, q_min_mvar=-0.1, q_max_mvar=0.1)
    svc = pf.SVC(name="v", bus="end", regulated_bus="mid", slope_pct_per_mvar=5)
    net = net.updated(statcoms=[statcom], svcs=[svc])
    pf.write(net, path)
    assert voltage_error_pu(pf.solve(net).nodes, engine.voltages(engine.run(path))) < 1e-6

"""Taps and switched capacitors come to rest where OpenDSS's do."""

import pytest

import pfcore as pf
from tests.corpus import voltage_error_pu
from tests.opendss import engine
from tests.simple import quietly

VOLTAGE_CONTROL = """
new transformer.r buses=[end out] kvas=[9000 9000] xhl=0.5 conns=[{conns}]
new line.spur bus1=out bus2=far length=20
new load.three bus1=far kw=2500 pf=0.9 model=2
new load.one phases=1 bus1=far.2 kv=7.2 kw=600 model=2
new regcontrol.r transformer=r winding=2 vreg=123 band=2
"""
EXPORT = "\nnew generator.g bus1=far kw=6000 pf=1 vmaxpu=1.3"
BANK = """
new line.spur bus1=end bus2=far length=10
new load.three bus1=far kw=3000 pf=0.8 model=2
new load.one phases=1 bus1=far.2 kv=7.2 kw=600 model=2
new capacitor.c bus1=far kvar=3600 numsteps=6 states=[{states}]
new capcontrol.c capacitor=c element=line.spur
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("conns", "settings"),
    [
        ("y y", "r=2 x=4"),
        ("y y", "ldc_z=6"),
        ("y y", "ptphase=2 r=2 x=4"),
        ("y y", "ptphase=min r=2 x=4"),
        ("y y", "ptphase=max"),
        ("y y", "r=9 x=9 vlimit=126"),
        ("y y", "bus=far"),
        ("y y", "bus=far.2 remoteptratio=58"),
        ("y y", "tapwinding=1"),
        ("y y", "maxtapchange=1 inversetime=y"),
        ("y y", "reversible=y"),
        ("d d", "ptratio=104 r=2"),
        ("d d", "ptratio=104 bus=far.1.2"),
        ("d y", "r=2 x=4"),
        ("y d", "ptratio=104 x=4\ntransformer.r.leadlag=lead"),
        ("y y", f"reversible=y revvreg=118 revband=8{EXPORT}"),
        ("y y", f"reversible=y revvreg=124 r=1 revr=2{EXPORT}"),
        ("y y", f"reversible=y revneutral=y{EXPORT}"),
        ("y y", f"reversible=y revneutral=y revthreshold=9000{EXPORT}"),
        ("y y", f"cogen=y revvreg=117 revband=1 r=1 revr=2{EXPORT}"),
        ("y y", f"cogen=y revvreg=117 ldc_z=1 rev_z=4{EXPORT}"),
    ],
)
def test_regulators(scripts, conns, settings):
    path = scripts.path(f"{VOLTAGE_CONTROL.format(conns=conns)}~ {settings}")
    assert engine.error_pu(path, controls=True) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("states", ["1 1 1 1 1 1", "1 0 0 0 0 0", "0 0 0 0 0 0"])
@pytest.mark.parametrize(
    "settings",
    [
        "type=kvar on=400 off=-400",
        "type=kvar on=400 off=-400 voltoverride=y vmin=110 vmax=200",
        "type=voltage on=117 off=119.5 terminal=2",
        "type=voltage on=117 off=119.5 terminal=2 ptphase=avg",
        "type=current on=195 off=100 ctratio=1 ctphase=min",
        "type=pf",
        "type=pf on=0.99 off=-0.99 pctminkvar=10",
        "type=time on=7 off=20",
    ],
)
def test_capacitors(scripts, states, settings):
    assert engine.error_pu(scripts.path(f"{BANK.format(states=states)}~ {settings}"), controls=True) < 1e-7


OVERRIDE = "voltoverride=y terminal=2 type=current ctratio=1 on=900 off=1"
SENSING = {
    "a delta's mean is to earth": ("conn=delta", "type=voltage on=90 off=125 ptphase=avg"),
    "a delta's phase is between lines": ("conn=delta", "type=voltage on=90 off=125"),
    "a delta's override": ("conn=delta", f"{OVERRIDE} ptphase=avg vmin=90 vmax=125"),
    "a wye between lines": ("phases=1 bus1=far.1 bus2=far.2", "type=voltage on=90 off=125"),
    "an override on another phase": ("", f"{OVERRIDE} ptphase=2 vmin=90 vmax=112.7"),
    "an override adds no second step": ("numsteps=3 states=[1 0 0]", f"{OVERRIDE} vmin=118 vmax=125"),
    "the mean current for one phase": ("phases=1 kv=7.2", "type=current ctratio=1 on=900 off=150 ctphase=max"),
    "a winding's current": ("", "element=transformer.t terminal=2 type=current ctratio=1 on=90 off=50"),
}


def switched_bank(bank, control):
    feeder = BANK.partition("new capacitor")[0]
    return (
        f"{feeder}new transformer.t buses=[end lv] kvs=[12.47 0.48]\nnew load.lv bus1=lv kv=0.48 kw=100\n"
        f"new capacitor.c bus1=far kvar=900 {bank}\nnew capcontrol.c capacitor=c element=line.spur {control}"
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", SENSING)
def test_what_a_capacitor_control_senses(scripts, name):
    path = scripts.path(switched_bank(*SENSING[name]))
    assert engine.error_pu(path, controls=True) < 1e-7
    network, copy = quietly(pf.read, path), scripts.folder / "copy.dss"
    quietly(pf.write, network, copy)
    written = engine.voltages(engine.run(copy, controls=True))
    assert voltage_error_pu(quietly(pf.solve, network).nodes, written) < 1e-6


@pytest.mark.parametrize(
    ("bank", "control", "cause"),
    [
        ("phases=1 conn=delta bus1=far.1.2", "type=voltage", "ptphase=avg"),
        ("phases=2", "ctphase=max", "must be a number"),
        ("", f"element=transformer.t {OVERRIDE}", "winding 1"),
    ],
)
def test_sensing_that_is_refused(scripts, bank, control, cause):
    (problem,) = scripts.problems(switched_bank(bank, control))
    assert problem.startswith('master.dss, line 11, CapControl "c"')
    assert cause in problem


def test_a_control_that_follows_a_shape_is_refused_as_such(scripts):
    (problem,) = scripts.problems("new capacitor.c bus1=end\nnew capcontrol.k capacitor=c type=follow")
    assert problem.endswith('the type "follow" is not supported')


def test_an_override_on_a_phase_that_is_not_there(scripts):
    network = scripts.read(switched_bank("", f"{OVERRIDE} ptphase=3\nline.spur.phases=2"))
    with pytest.raises(pf.InputError, match='"v_phase" is 3'):
        quietly(pf.solve, network)


@pytest.mark.slow
@pytest.mark.parametrize("states", [0, 1])
@pytest.mark.parametrize("second", ["on=90 off=130", "on=90 off=100", "on=125 off=130", "on=90 off=100 enabled=no"])
def test_two_controls_on_one_bank(scripts, states, second):
    body = switched_bank(f"states=[{states}]", "type=voltage on=90 off=130")
    path = scripts.path(f"{body}\nnew capcontrol.d capacitor=c element=line.spur type=voltage terminal=2 {second}")
    assert engine.error_pu(path, controls=True) < 1e-7


def test_an_override_that_opendss_puts_off(scripts):
    assert "acts at once" in scripts.warnings(switched_bank("states=[0]", OVERRIDE))
    assert "acts at once" not in scripts.warnings(switched_bank("", OVERRIDE))


@pytest.mark.parametrize(("kind", "pickup"), [("fuse", "ratedcurrent"), ("recloser", "phasetrip")])
def test_protection_that_opendss_trips_for_want_of_a_setting(scripts, kind, pickup):
    body = f"new load.a bus1=end kw=900\nnew line.tie bus1=sourcebus bus2=end\nnew {kind}.p line.tie"
    assert f'without "{pickup}"' in scripts.warnings(body)
    assert not scripts.warnings(f"{body} {pickup}=200")
    assert engine.error_pu(scripts.path(f"{body} {pickup}=200"), controls=True) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("controls", [False, True])
@pytest.mark.parametrize("settings", ["action=open", "state=open action=close", "action=open lock=y", "normal=open"])
def test_switches(scripts, settings, controls):
    tie = "new load.a bus1=end kw=3000\nnew line.tie bus1=sourcebus bus2=end\nnew swtcontrol.s line.tie 2"
    assert engine.error_pu(scripts.path(f"{tie} {settings}"), controls=controls) < 1e-7


def test_a_regulator_keeps_its_direction_until_the_power_passes_the_threshold(scripts):
    network = scripts.read(
        f"{VOLTAGE_CONTROL.format(conns='y y')}~ reversible=y revneutral=y revthreshold=1000\n"
        "new loadshape.s npts=5 mult=[0 0.55 1 0.55 0]\nnew generator.g bus1=far kw=6000 pf=1 vmaxpu=1.3 daily=s"
    )
    at_neutral = pf.solve_profile(network).tap_regulators["tap_pu"].iloc[:, 0] == 1
    assert at_neutral.tolist() == [False, False, True, True, False]

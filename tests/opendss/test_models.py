"""Scripts of our own give the voltages that OpenDSS gives."""

import warnings

import numpy as np
import pytest

import pfcore as pf
from tests.corpus import voltage_error_pu
from tests.opendss import engine
from tests.opendss.random_circuits import random_script
from tests.simple import quietly

LOADS = "new load.three bus1=far kw=900 pf=0.9\nnew load.one phases=1 bus1=far.2 kv=7.2 kw=300\n"
SPUR = f"{LOADS}new line.spur bus1=end bus2=far"
TIE = f"{SPUR}\nnew line.tie bus1=end bus2=far\n"
EARTHED = "new load.lv bus1=lv kv=0.48 kw=100 model=2\nnew load.lv1 phases=1 bus1=lv.1 kv=0.277 kw=40\n"
UNIT = f"{EARTHED}new transformer.t buses=[end lv] kvs=[12.47 0.48]"
WIRE = "new wiredata.w rac=0.3 runits=km radius=1 radunits=cm\n"
POLE = (
    f"{WIRE}new linespacing.s x=[-3 0 3] h=[30 31 30]\nnew linegeometry.g nconds=3 nphases=3 spacing=s wires=[w w w]\n"
)
MATRIX_CODE = "new linecode.c units=km rmatrix=[.3|.1 .3|.1 .1 .3] xmatrix=[1|.4 1|.3 .4 1]\n"
FOUR_WIRES = "new linecode.c nphases=4 rmatrix=[.3|.1 .3|.1 .1 .3|.1 .1 .1 .5] xmatrix=[1|.4 1|.3 .4 1|.3 .4 .5 1.1]"

SCRIPTS = {
    "like a line with a code": f"{MATRIX_CODE}line.main.linecode=c units=kft\n{SPUR} like=main",
    "like a line with sequence values": f"line.main.r1=1\n{SPUR} like=main",
    "like a line already built": f"line.main.r1=1\ncalcv\n{SPUR} like=main",
    "like a line code": f"{MATRIX_CODE}new linecode.d like=c\n{SPUR} linecode=d length=2 units=mi",
    "like a sequence code": f"new linecode.c r1=1 units=km\nnew linecode.d like=c x1=2\n{SPUR} linecode=d units=mi",
    "like a geometry": f"set earthmodel=carson\n{POLE}new linegeometry.h like=g\n{SPUR} geometry=h length=900",
    "like a wire": (
        f"{POLE}new wiredata.v like=w rac=1\nedit linegeometry.g cond=2 wire=v\n{SPUR} geometry=g length=900"
    ),
    "like a transformer": (
        f"{UNIT} conns=[d y] %imag=2 %noloadloss=1 leadlag=lead\nnew transformer.u like=t buses=[end lv]"
    ),
    "like a transformer code": (
        f"new xfmrcode.a kvs=[12.47 .48] xhl=3 %imag=3 %noloadloss=1\nnew xfmrcode.b like=a\n{UNIT} xfmrcode=b"
    ),
    "like a capacitor": (
        f"{SPUR}\nnew capacitor.a bus1=end numsteps=2 states=[1 0] xl=3\nnew capacitor.b like=a bus1=far"
    ),
    "like a reactor": f"{SPUR}\nnew reactor.a bus1=end kvar=300 rp=2000\nnew reactor.b like=a bus1=far",
    "like a generator": f"{SPUR}\nnew generator.a bus1=end kw=300 pf=-0.9\nnew generator.b like=a bus1=far",
    "like a PV system": f"{SPUR}\nnew pvsystem.a bus1=end kvar=100 %pmpp=50 kva=900\nnew pvsystem.b like=a bus1=far",
    "like storage": f"{SPUR}\nnew storage.a bus1=end kwrated=500 kw=200 pf=0.9 kva=600\nnew storage.b like=a bus1=far",
    "more after like": f"{SPUR}\nnew load.b like=three bus1=end\n~ kw=100",
    "steps of a delta bank": f"{SPUR}\nnew capacitor.c bus1=far conn=delta numsteps=3",
    "like a source": f"{SPUR}\nnew vsource.b like=source bus1=far angle=2",
    "a switch, then a matrix code": f"{MATRIX_CODE}{SPUR} switch=y linecode=c length=1",
    "units given twice": f"{SPUR} r1=0.2 units=km length=900 units=m",
    "an eliminated neutral": f"{FOUR_WIRES} kron=y\n{SPUR} linecode=c",
    "another conductor eliminated": f"{FOUR_WIRES}\n~ neutral=2 kron=y\n{SPUR} linecode=c",
    "a line's own base frequency": f"{SPUR} basefreq=50 r1=0.3 x1=0.8 c1=300 c0=200",
    "long lines": f"set longlinecorrection=y\n{SPUR} r1=0.01 x1=0.03 r0=0.03 x0=0.09 c1=300 c0=200 length=90",
    "a positive-sequence model": f"set cktmodel=pos\n{SPUR} r1=0.3 x1=0.8",
    "a bundle as explicit conductors": f"{FOUR_WIRES}\n{SPUR}.1.2.3.3 bus1=end.1.2.3.3 linecode=c",
    "a node named twice": f"{SPUR}\nnew load.odd bus1=far.2 kw=300\nnew load.half bus1=far.1.0 kw=300",
    "an open conductor": f"{SPUR}\nnew line.tie bus1=sourcebus bus2=far\nopen line.spur 2 3",
    "an open line": f"{SPUR}\nopen line.spur",
    "an open capacitor": f"{SPUR}\nnew capacitor.c bus1=far\nopen capacitor.c 1",
    "an open series reactor": f"{SPUR}\nnew reactor.x bus1=sourcebus bus2=far x=2\nopen reactor.x 2",
    "an open fuse": f"{SPUR}\nnew line.tie bus1=end bus2=far\nnew fuse.f line.tie 2 state=[closed open closed]",
    "an open recloser": f"{SPUR}\nnew line.tie bus1=end bus2=far\nnew recloser.r line.tie 1 action=open",
    "an open relay": f"{SPUR}\nnew line.tie bus1=end bus2=far\nnew relay.r line.spur switchedobj=line.tie state=open",
    "a normally open switch": (
        f"{SPUR}\nnew line.tie bus1=end bus2=far\nnew swtcontrol.s line.tie normal=open\nset mode=snap"
    ),
    "a fault": f"{SPUR}\nnew fault.f bus1=far.3 r=20",
    "a fault between phases": f"{SPUR}\nnew fault.f bus1=far.1 bus2=far.2 r=30",
    "a fault by its matrix": f"{SPUR}\nnew fault.f phases=2 bus1=far gmatrix=[.03|-.01 .02]",
    "a fault yet to happen": f"{SPUR}\nnew fault.f bus1=far r=20 ontime=0.2",
    "a series capacitor": f"{LOADS}new capacitor.c bus1=end bus2=far cuf=4000 r=0.01",
    "a floating capacitor bank": f"{SPUR}\nnew capacitor.c bus1=far bus2=far.4.4.4",
    "a capacitor by its matrix": f"{SPUR}\nnew capacitor.c bus1=far cmatrix=[9|-2 8|-1 -2 7]",
    "unequal capacitor steps": f"{SPUR}\nnew capacitor.c bus1=far numsteps=3 cuf=[2 4 8] xl=[1 0 2] states=[1 0 1]",
    "more phases after the bus": f"{SPUR}\nnew capacitor.c phases=2 bus1=far phases=3 kvar=300",
    "a resistor in delta": f"{SPUR}\nnew reactor.r bus1=far conn=delta r=900 x=0",
    "a reactor's curves": (
        f"new xycurve.k npts=2 xarray=[0 120] yarray=[1 3]\n"
        f"{LOADS}new reactor.x bus1=end bus2=far z=[1 1] rcurve=k lcurve=k"
    ),
    "other base frequencies": (
        f"{UNIT} basefreq=50 %imag=3\nnew capacitor.c bus1=end basefreq=50\nnew reactor.x bus1=end basefreq=50"
    ),
    "a constant X/R": f"{UNIT} basefreq=50 xrconst=y %loadloss=3",
    "four windings": (
        f"{EARTHED}new transformer.t windings=4 buses=[end lv x y] kvs=[12.47 .48 4 4] xscarray=[8 9 10 5 6 7]"
    ),
    "two phases in delta": f"{UNIT}\nnew transformer.u phases=2 buses=[end lv] conns=[d d] kvs=[12.47 0.48]",
    "a two-phase delta and wye": (
        f"{EARTHED}new transformer.u phases=2 buses=[end.1.2.3 lv] conns=[d y] kvs=[12.47 0.48]"
    ),
    "a tap by its number": f"{UNIT}\nnew regcontrol.r transformer=t winding=2 tapnum=-5",
    "a one-phase source by its currents": f"{SPUR}\nnew vsource.b phases=1 bus1=far basekv=7.2 isc3=900 isc1=1200",
    "a source in series": f"{LOADS}new vsource.b bus1=far bus2=end basekv=0.3 angle=80 z1=[0.1 0.2]",
    "a source of negative sequence": f"{SPUR}\nnew vsource.b bus1=far basekv=1 sequence=neg z1=[9 90]",
    "a two-phase source": f"{SPUR}\nnew vsource.b phases=2 bus1=far basekv=12 z1=[9 90] z0=[20 100]",
    "current sources": (
        f"{SPUR}\nnew isource.a bus1=far amps=9 seq=zero\nnew isource.b phases=1 bus1=far.1 bus2=far.2 amps=20"
    ),
    "a harmonic current source": f"{SPUR}\nnew isource.a bus1=far amps=90 frequency=300",
    "growth": f"new growthshape.g npts=2 year=[2 5] mult=[1.1 1.02]\n{SPUR}\nload.one.growth=g\nset %growth=4 year=8",
    "billing factors": f"{SPUR}\nload.one.kwh=50000\nload.three.kwh=90000\nset cfactors=3",
    "exempt loads": f"{SPUR}\nload.one.status=exempt\nset loadmult=0.5",
    "loads as admittances": f"{SPUR}\nnew generator.g bus1=far kw=300\nset loadmodel=admittance",
    "ZIP shares short of one": f"{SPUR}\nload.one.model=8 zipv=[0.2 0.2 0.2 1 1 -0.5 0.1]",
    "a generator not dispatched": f"{SPUR}\nnew generator.g bus1=far dispmode=price dispvalue=30",
    "a generator that holds its voltage": (
        f"{SPUR}\nnew generator.g bus1=far kw=500 model=3 vpu=0.995 maxkvar=3000 minkvar=-3000"
    ),
    "a generator at its current limit": f"{SPUR}\nnew generator.g bus1=far kw=500 model=7 kv=15",
    "a PV system at its current limit": f"{SPUR}\nnew pvsystem.g bus1=far limitcurrent=y kv=15",
    "a PV system's phases after its voltage": f"{SPUR}\nnew pvsystem.a bus1=far.1 kv=7.2 phases=1",
    "a code's phases after its matrices": f"{MATRIX_CODE}~ nphases=3\n{SPUR} linecode=c",
    "a code's c0 after its matrices": f"{MATRIX_CODE}~ c0=40\n{SPUR} linecode=c",
    "a place after a list of wires": f"{POLE}~ x=9 units=m\n{SPUR} geometry=g length=900",
    "a shortened shape": "new loadshape.s npts=2 mult=[90 300] npts=1 useactual=y\nnew load.a bus1=end daily=s",
    "a class chosen for a bare name": f"{SPUR}\nnew load.main bus1=end\nset class=line object=main\n~ basefreq=50",
    "a control closes its bank": "new capacitor.c bus1=end\nopen capacitor.c\nnew capcontrol.k line.main 2 c",
    "a two-phase current source": f"{SPUR}\nnew isource.a phases=2 bus1=far amps=9",
    "a current source's far bus first": f"{SPUR}\nnew isource.a bus2=end bus1=far amps=9",
    "a fault's far bus first": f"{SPUR}\nnew fault.f bus2=end bus1=far.2 r=50",
    "unequal sequences at another frequency": "vsource.source.z1=[.4 2] z2=[.3 1] basefreq=50\nnew load.a bus1=end.1.2",
    "a disabled open recloser": f"{SPUR}\nnew recloser.r line.spur enabled=no action=open",
    "all relays disabled": f"{SPUR}\nnew relay.r line.spur\nopen line.spur\ndisable relay.*",
    "an edit of the circuit": f"{SPUR}\nedit circuit.test pu=1.05",
    "a switch of no length": f"{SPUR} length=0 switch=y",
    "too few zeros for a capacitance": f"{SPUR} cmatrix=[0]",
    "cables whose screens overlap": (
        "new tsdata.t rac=.6 runits=km diam=9 radunits=mm inslayer=5 diains=21 diacable=27 diashield=22 tapelayer=.1\n"
        f"new linespacing.s units=mm x=[0 20 40] h=[-900 -900 -900]\n{SPUR} spacing=s tscables=[t t t] length=900"
    ),
    "idle storage past its limit": "new storage.a bus1=end kwrated=500 pf=0.8 %idlingkw=20 kvarmax=50",
    "idle storage past its limit, after kvar": "new storage.a bus1=end kwrated=500 kvar=9 pf=0.8 %idlingkw=20",
    "fewer phases after opening": f"{TIE}open line.tie\nline.tie.phases=2",
    "the same phases after opening": f"{TIE}open line.tie\nline.tie.phases=3",
    "phases and back after opening": f"{TIE}open line.tie\nline.tie.phases=2 phases=3",
    "fewer steps": "new capacitor.c bus1=end numsteps=3 numsteps=2",
    "a wye after a delta": "new capacitor.c bus1=end conn=delta conn=wye\nnew reactor.x conn=delta conn=wye bus1=end",
    "a wye like a delta": "new capacitor.a bus1=end conn=delta\nnew capacitor.b like=a bus1=end conn=wye",
    "a fuse that is normally partly open": f"{TIE}new fuse.f line.tie normal=[open closed open]\nreset",
    "too few states for a fuse": f"{TIE}new fuse.f line.tie state=[open open open] state=[closed]",
    "too few normal states for a fuse": f"{TIE}new fuse.f line.tie state=[closed open open] normal=[open]\nreset",
    "a bank with an open phase": "new capacitor.c bus1=end\nopen capacitor.c 1 2",
    "a bank with an open earth lead": "new capacitor.c bus1=end cuf=9 r=2\nopen capacitor.c 2 2\nopen capacitor.c 1 1",
    "a bank open at its star point": "new capacitor.c bus1=end bus2=end.4.4.4\nopen capacitor.c 2 2",
    "a reactor with an open phase": f"{SPUR}\nnew reactor.x bus1=sourcebus bus2=far x=2\nopen reactor.x 2 3",
    "variables in the names of objects": (
        "var @n=a\nnew load.@n^1 bus1=end\nvar @n=b @l=main\nnew load.@n^1 bus1=end\nedit load.a^1 kw=900\n"
        "new line.tie bus1=sourcebus bus2=end\nedit line.@l length=5\nnew fuse.f line.@l state=[open]"
    ),
    "a second object of one name": f"set allowduplicates=y\n{SPUR}\nnew load.one bus1=end kw=500",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_one_feature(scripts, name):
    assert engine.error_pu(scripts.path(SCRIPTS[name])) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["load", "generator", "pvsystem", "storage", "capacitor", "reactor"])
@pytest.mark.parametrize("wiring", ["conn=delta", "phases=1 kv=7.2", "phases=1 conn=delta", "phases=2"])
@pytest.mark.parametrize("again", [False, True])
def test_like_and_the_number_of_conductors(scripts, kind, wiring, again):
    """Unless the copy is as if it had been written out, there is a warning."""
    first = f"new {kind}.a bus1=end {wiring}\nnew {kind}.b bus1=end.1.2.3"
    body = f"{first} like=a {wiring * again}"
    assert engine.error_pu(scripts.path(body)) < 1e-7
    assert ("miswires" in scripts.warnings(body)) == (scripts.read(body) != scripts.read(f"{first} {wiring}"))


def test_a_source_without_a_zero_sequence_path(scripts):
    """OpenDSS cannot do this one, but comes close with a smaller impedance."""
    body = "vsource.source.r1=.1 x1=.7 r0=0 x0={}\nnew transformer.g buses=[end g] conns=[y d]\nnew load.a bus1=end.1.2"
    reference = engine.voltages(engine.run(scripts.path(body.format("1e8"))))
    assert voltage_error_pu(quietly(pf.solve, scripts.read(body.format("1e99"))).nodes, reference, ["g"]) < 1e-7


def test_a_spare_node_on_a_delta_winding(scripts):
    """It makes OpenDSS's matrix singular, so the reference is the script without it."""
    body = f"{UNIT} conns=[d y]"
    nodes = quietly(pf.solve, scripts.read(f"{body} wdg=1 bus=end.1.2.3.4")).nodes
    assert voltage_error_pu(nodes, engine.voltages(engine.run(scripts.path(body)))) < 1e-7


def test_steps_added_later_are_refused(scripts):
    (problem,) = scripts.problems("new capacitor.c bus1=end numsteps=2 numsteps=3")
    assert problem.startswith('master.dss, line 4, Capacitor "c": numsteps: OpenDSS leaves steps undefined')


@pytest.mark.parametrize(
    "shape", ["npts=3 mult=[.2 .5 1] interpolation=edge", "npts=3 mult=[.2 .5 1]", "npts=1 hour=[2] mult=[.5]"]
)
def test_between_the_points_of_a_shape(scripts, shape):
    body = (
        f"new loadshape.s {shape}\nnew isource.a bus1=end amps=1 daily=s\n"
        "new loadshape.fine npts=16 interval=0.25 mult=[1]\nnew load.a bus1=end daily=fine"
    )
    reference = engine.run(scripts.path(body))
    reference("set mode=daily stepsize=15m number=1")
    for multiplier in scripts.read(body).profile.to_frame()["s"]:
        reference("solve")
        reference.Circuit.SetActiveElement("isource.a")
        assert multiplier == pytest.approx(-reference.CktElement.Currents()[0])


def test_a_regulator_without_a_band(scripts):
    body = f"{UNIT}\nnew regcontrol.r transformer=t winding=2 ptratio=2.3 vreg=124 band=0"
    assert engine.error_pu(scripts.path(body), controls=True) < 1e-7


@pytest.mark.parametrize(
    "shape", ["hour=[0 1 2.5 4] mult=[.2 .5 1 .4]", "interval=0 hour=[2 3 4 5] mult=[.2 .5 1 .4]", "csvfile=gap.csv"]
)
def test_the_points_of_a_shape(scripts, shape):
    scripts.file("gap.csv", "0.3\n\n0.9\n0.5\n0.7\n")
    body = f"new loadshape.s npts=4 {shape}\nnew isource.a bus1=end amps=1 daily=s"
    reference = engine.run(scripts.path(body))
    reference("set mode=daily stepsize=1h number=1")
    for multiplier in scripts.read(body).profile.to_frame()["s"]:
        reference("solve")
        reference.Circuit.SetActiveElement("isource.a")
        assert multiplier == pytest.approx(-reference.CktElement.Currents()[0])


def test_an_open_load_is_out_of_service(scripts):
    """OpenDSS itself gives NaN for this on some runs."""
    assert scripts.read(f"{SPUR}\nopen load.three 1") == scripts.read(f"{SPUR}\ndisable load.three")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(150))
def test_random_circuits(scripts, seed):
    assert engine.error_pu(scripts.file("master.dss", random_script(seed))) < 1e-6


SHAPES = """
new loadshape.day npts=6 interval=2 mult=[0.2 0.5 1 0.9 0.1 0.6]
new loadshape.fine npts=8 minterval=30 csvfile=values.csv
new loadshape.both npts=4 mult=(file=values.csv) qmult=(file=values.csv col=2) action=normalize
new loadshape.actual npts=4 mult=[100 400 200 50] useactual=y
new loadshape.uneven npts=3 interval=0 hour=[0 2.5 6] mult=[0.3 1 0.5]
new loadshape.single npts=4 sngfile=values.sng
new loadshape.volts npts=3 mult=[1 1.02 0.97]
new tshape.heat npts=3 interval=4 temp=[10 60 30]
new xycurve.heat npts=2 xarray=[0 100] yarray=[1.2 0.6]
vsource.source.pu=1.01 daily=volts
new load.a bus1=end kw=500 daily=day yearly=fine
new load.b bus1=end kw=500 daily=both duty=single
new load.c bus1=end pf=0.9 daily=actual
new load.d bus1=end kw=500 daily=uneven model=6
new load.e bus1=end kw=500 daily=day status=fixed
new load.f bus1=end kw=500 daily=day status=exempt
new load.g bus1=end kw=500
new generator.a bus1=end kw=500 daily=day duty=fine dutystart=1
new generator.b bus1=end yearly=actual
new pvsystem.a bus1=end daily=day pf=0.9
new pvsystem.b bus1=end daily=day kvar=100 duty=both
new pvsystem.c bus1=end daily=day tdaily=heat p-tcurve=heat %cutin=60 %cutout=30
new isource.a bus1=end amps=10 daily=day
set loadmult=1.2
"""


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["daily", "yearly", "duty"])
def test_shapes_become_the_profile(scripts, mode):
    scripts.file("values.csv", "".join(f"{0.3 + k / 10}, {2 - k / 5}\n" for k in range(8)))
    scripts.file("values.sng", np.array([0.5, 1.5, 0.25, 1], "<f4").tobytes())
    network = scripts.read(f"{SHAPES}set mode={mode}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pf.PfcoreWarning)
        result = pf.solve_profile(network)
    index = network.profile.index
    minutes = index * {"hour": 60, "minute": 1}[index.name]
    assert (minutes[0], minutes[-1]) == (60 if mode == "daily" else 30, 720)

    reference = engine.run(scripts.path(SHAPES))
    reference(f"set mode={mode} stepsize={minutes[0]}m number=1")
    for step in index:
        reference("solve")
        assert voltage_error_pu(result.at(step).nodes, engine.voltages(reference)) < 1e-7, step

"""EPRI's engine: its newer syntax, what its Save Circuit writes, and where it differs from DSS C-API."""

import pytest

import pfcore as pf
from tests import corpus
from tests.opendss import engine, epri
from tests.simple import quietly

pytestmark = [epri.needs_epri, pytest.mark.slow]

LOADS = "new load.three bus1=far kw=900 pf=0.9\nnew load.one phases=1 bus1=far.2 kv=7.2 kw=300\n"
SPUR = "new line.spur bus1=end bus2=far"
WIRE = "new wiredata.w rac=0.3 runits=km radius=0.7 gmrac=0.5 radunits=cm gmrunits=cm\n"
CABLE = (
    "new cndata.cn rac=0.25 runits=km radius=0.72 gmrac=0.52 radunits=cm gmrunits=cm k=13 diastrand=0.16 rstrand=9.2 "
    "epsr=2.3 inslayer=0.56 diains=2.7 diacable=3.3"
)
POLE = f"{WIRE}new linespacing.s nconds=4 nphases=3 x=[-1 0 1.4 0] h=[10 10 10 8] units=m\n"
TRENCH = "\nnew linespacing.s nconds=3 nphases=3 x=[-0.2 0 0.2] h=[-1 -1 -1] units=m\n"
MEAN = "detailed=no eqdistphph=1.3 eqdistphn=2.2 avgphaseheight=10 avgneutralheight=8 units=m\n"
WIRES = "conductors=[wiredata.w wiredata.w wiredata.w wiredata.w]"
LONG = "length=12 units=km"
TIE = f"{SPUR} length=30\nnew line.s bus1=end bus2=far switch=y\n"
BOOSTER = (
    "new transformer.t buses=[end far] kvs=[12.47 12.47] kvas=[5000 5000] xhl=3\n"
    "~ bhpoints=2 bhcurrent=[0 1] bhflux=[0 1]\n"
    "new regcontrol.r transformer=t winding=2 vreg=125 revvreg=116 ptratio=60 reversible=yes"
)
EXPORT = "\nnew generator.g bus1=far kw=2500 pf=1"

SAME = {
    "delta banks with phases after conn": f"{SPUR}\nnew capacitor.c bus1=far conn=delta phases=3\n"
    "new reactor.x bus1=end conn=delta phases=3",
    "reactances of zero": "new transformer.t windings=3 buses=[end far t] kvas=[9000 9000 9000] xhl=0 xht=0 xlt=0",
    "names without effect": f"{SPUR} length=900 units=meters\nnew generator.g bus1=far kw=100\n"
    "new loadshape.s npts=1 mult=[1] mode=default\nnew fuse.f monitoredobj=line.spur curvemultiplier=900 "
    "interruptingrating=9000\nnew recloser.r monitoredobj=line.main phfastpickup=900 mechanicaldelay=0.1 resettime=9",
    "medium and height": f"{POLE}{SPUR} spacing=s {WIRES} {LONG} epsrmedium=3 heightoffset=-9 heightunit=ft",
    "an empty place": f"{POLE}{SPUR}\nnew line.two bus1=far.1.3 bus2=x.1.3 phases=2 spacing=s "
    f"conductors=[wiredata.w none wiredata.w wiredata.w] {LONG}\nnew load.x bus1=x.1 phases=1 kv=7.2 kw=200",
    "a geometry's conductors": f"{POLE}new linegeometry.g nconds=4 nphases=3 spacing=s {WIRES} reduce=y\n"
    f"{SPUR} geometry=g {LONG} epsrmedium=2 heightoffset=4",
    "equivalent spacing": f"{WIRE}new linespacing.s nconds=4 nphases=3 {MEAN}{SPUR} spacing=s wires=[w w w w] {LONG}",
    "no semiconducting layer": f"{CABLE} semiconlayer=no{TRENCH}{SPUR} spacing=s cncables=[cn cn cn] {LONG}",
    "a state for each phase": f"{TIE}new swtcontrol.c switchedobj=line.s ratedcurrent=400 state=[open closed open]",
    "a normal state for each phase": f"{TIE}new swtcontrol.c switchedobj=line.s normal=[open open open]",
    "a recloser's list of states": f"{TIE}new recloser.r monitoredobj=line.s phasetrip=900 state=[open open open]",
    "idle in reverse": f"{BOOSTER} idlereverse=yes{EXPORT}",
    "idle forward": f"{BOOSTER} idleforward=yes",
    "forward, and idle only in reverse": f"{BOOSTER} idlereverse=yes idle=yes fwdthreshold=50",
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_voltages(scripts, name):
    assert epri.error_pu(scripts.path(LOADS + SAME[name]), controls=True) < 1e-6


@pytest.mark.parametrize("name", corpus.WRONG_REFERENCES)
def test_public_circuits_that_dss_c_api_gets_wrong(name):
    assert epri.error_pu(corpus.case(name).path) < 1e-6


DIFFERENT = {
    "locked": (f"{TIE}new swtcontrol.c switchedobj=line.s normal=open action=open lock=y", "once it is locked"),
    "normal": (f"{TIE}new swtcontrol.c switchedobj=line.s normal=open", '"normal" state'),
    "opened": (f"{TIE}open line.s\nnew swtcontrol.c switchedobj=line.s", "before its control"),
    "no power": (f"{SPUR}\nnew load.x bus1=far kw=0 kvar=0\nedit load.x kw=2000", '"kw=0 kvar=0"'),
    "cable": (f"{CABLE}{TRENCH}{SPUR} spacing=s cncables=[cn cn cn] {LONG}", '"semiconlayer=no"'),
}


@pytest.mark.parametrize("name", DIFFERENT)
def test_where_the_engines_differ_a_warning_says_which_is_followed(scripts, name):
    body, words = DIFFERENT[name]
    said = scripts.warnings(LOADS + body)
    assert "pfcore follows DSS C-API" in said
    assert words in said
    path = scripts.path(LOADS + body)
    assert engine.error_pu(path, controls=True) < 1e-6 < 1e-5 < epri.error_pu(path, controls=True)


SAVED = f"""clear
set defaultbasefrequency=50
new circuit.saved basekv=12.47 mvasc3=200 mvasc1=180
{POLE}{CABLE} semiconlayer=no
new linespacing.trench nconds=3 nphases=3 x=[-0.2 0 0.2] h=[-1 -1 -1] units=m
new linegeometry.cables nconds=3 nphases=3 spacing=trench cncables=[cn cn cn]
new linecode.c basefreq=50 r1=0.2 x1=0.3 r0=0.5 x0=1 units=km
new line.a bus1=sourcebus bus2=a linecode=c length=2 units=km
new line.b bus1=a bus2=b spacing=s wires=[w w w w] length=3 units=km
new line.c bus1=b bus2=end geometry=cables length=1 units=km
new line.tie bus1=far bus2=a switch=y
new swtcontrol.tie switchedobj=line.tie normal=open state=open
new fuse.f monitoredobj=line.b ratedcurrent=900
new transformer.t buses=[end far] kvs=[12.47 12.47] kvas=[5000 5000] xhl=3
new regcontrol.t transformer=t winding=2 vreg=122 ptratio=60
new autotrans.a buses=[end low] kvs=[12.47 6.6] kvas=[3000 3000] xhx=4
new indmach012.m bus1=low kv=6.6 kw=250 kva=400
new capacitor.c bus1=far kvar=300 conn=delta
{LOADS}new energymeter.m element=line.a
set voltagebases=[12.47 6.6]
calcvoltagebases
"""


def test_a_saved_circuit_of_50_hz(scripts, tmp_path):
    expected = epri.voltages(scripts.file("first.dss", SAVED), then=(f'save circuit dir="{tmp_path / "saved"}"',))
    (master,) = (path for path in (tmp_path / "saved").iterdir() if path.name.lower() == "master.dss")
    with pytest.warns(
        pf.PfcoreWarning, match='states no frequency, so it is solved at 60 Hz, but "basefreq" here is 50'
    ):
        at_60_hz = pf.read(master)
    assert [each.topic for each in at_60_hz.assumptions] == ["frequency"]
    net = quietly(pf.read, master, frequency_hz=50)
    assert not net.assumptions
    assert len(net.tap_regulators) == 1
    errors_pu = [corpus.voltage_error_pu(quietly(pf.solve, n, controls=False).nodes, expected) for n in (net, at_60_hz)]
    assert errors_pu[0] < 1e-5 < 1e-3 < errors_pu[1]


def test_the_time_mode_takes_the_class_of_shapes_that_is_set(scripts):
    shapes = "new loadshape.d npts=2 mult=[0.3 0.6]\nnew loadshape.y npts=2 mult=[0.9 1]\n"
    path = scripts.path(
        f"{shapes}{SPUR}\nnew load.x bus1=far kw=2000 daily=d yearly=y\n"
        "set mode=time loadshapeclass=daily hour=1 number=1"
    )
    first = quietly(pf.solve_profile, quietly(pf.read, path)).at(1)
    assert corpus.voltage_error_pu(first.nodes, epri.voltages(path)) < 1e-6

"""Autotransformers, induction machines, a script's slips, its frequency, and the words of warnings."""

import random

import pytest

import pfcore as pf
from tests.corpus import voltage_error_pu
from tests.opendss import engine
from tests.simple import quietly

SPUR = "new line.spur bus1=end bus2=far"


def random_autotransformer(seed):
    rng = random.Random(seed)
    phases, count = rng.choice([3, 3, 1]), rng.choice([2, 3, 3, 4])
    kv = 12.47 if phases == 3 else 7.2
    kvs = [kv, rng.choice([0.3, 0.6, 1.4]) * kv, 4.16, 2.4][:count]
    star = rng.choice(["", "", ".1.2.3.4" if phases == 3 else ".1.4"])
    conns = ["series", "wye", rng.choice(["delta", "wye"]), "wye"][:count]
    reactances = {2: "xhx=7", 3: "xhx=7 xht=24 xxt=15", 4: "xscarray=[7 24 28 15 18 20]"}[count]
    lines = [
        f"new autotrans.t phases={phases} windings={count} buses=[{' '.join(['end', f'x{star}', 'y', 'z'][:count])}]",
        f"~ conns={conns} kvs={kvs} kvas={[5000, 5000, 2000, 1000][:count]} {reactances} %imag={rng.choice([0, 0.5])}",
        f"~ taps={[rng.choice([1, 0.95, 1.05]) for _ in kvs]} %rs={[rng.uniform(0.05, 0.3) for _ in kvs]}",
        f"new load.x phases=1 bus1=x.1 kv={kvs[1] / (3**0.5 if phases == 3 else 1)} kw=400 model=2",
        "new reactor.n phases=1 bus1=x.4 r=2 x=1" if star else "",
    ]
    if count > 2:
        lines.append(f"new load.y phases={phases} bus1=y kv=4.16 kw=300 model=2")
    return "\n".join(lines).replace("'", "")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_autotransformers(scripts, seed):
    assert engine.error_pu(scripts.path(random_autotransformer(seed))) < 5e-6


@pytest.mark.parametrize("machine", ["kw=900", "kw=-500 conn=wye purr=0.02 puxm=3", "kw=300 kva=400 kv=12 puxs=0.08"])
def test_induction_machines(scripts, machine):
    body = f"{SPUR} length=9\nnew load.one phases=1 bus1=far.2 kv=7.2 kw=500\nnew indmach012.m bus1=far {machine}"
    assert engine.error_pu(scripts.path(body)) < 1e-5


@pytest.mark.parametrize("shape", ["mult=[0.4 1]", "mult=[200 700] useactual=yes"])
def test_an_induction_machine_follows_its_shape(scripts, shape):
    path = scripts.path(f"new loadshape.s npts=2 {shape}\nnew indmach012.m bus1=end daily=s")
    run, reference = pf.solve_profile(pf.read(path)), engine.run(path)
    reference("set mode=daily stepsize=1h number=1")
    for hour in (1, 2):
        reference("solve")
        assert voltage_error_pu(run.at(hour).nodes, engine.voltages(reference)) < 1e-6


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("new autotrans.t buses=[end x] kvs=[12.47 12.47]", "different voltages"),
        ("new autotrans.t buses=[end x] kvs=[12.47 4]\nopen autotrans.t 2", "open conductors"),
        ("new autotrans.t buses=[end x] kvs=[12.47 4]\nnew regcontrol.r transformer=t", "regulator of an AutoTrans"),
        ("new indmach012.m bus1=end slipoption=fixed", "fixedslip"),
        ("new indmach012.m bus1=end.1 phases=1", "three phases"),
        ("new load.z bus1=end model=8 zipv=[0.3 0.4 0.2 0.3 0.5 0.8 3e-322]", "lost its first value"),
        ("new storage.s bus1=end\nupdatestorage", "not supported"),
    ],
)
def test_refusals(scripts, body, words):
    assert words in scripts.problems(body)[0]


FOUR_WIRES = (
    "new linecode.c nphases=4 rmatrix=(3|1 3|1 1 3|1 1 1 5) xmatrix=(8|4 8|4 4 8|4 4 4 9)\n"
    "~ cmatrix=(900|-200 900|-100 -200 900)\n"
    "new line.a bus1=end.1.2.3.0 bus2=b.1.2.3.4 linecode=c\nnew load.l bus1=b.1.4 phases=1 kv=7.2 kw=100"
)
DYNAMIC = (
    "new dynamicexp.e nvariables=3 varnames=[w inertia drive] expression=[w dt = drive inertia /]\n"
    "new generator.g bus1=end kw=500 pf=1 dynamiceq=e\n~ w=0 inertia=3 drive=1"
)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (FOUR_WIRES, '"cmatrix" lacks'),
        (DYNAMIC, ""),
        ("new load.l bus1=end kw=900\nset voltagebases=(0.23, ,12.47, )", "two commas"),
        ("new load.l bus1=end kw=900 enabled=truly\nnew load.m bus1=end kw=500 enabled=on", '"on" for "no"'),
        ("new load.l bus1=end kw=900\nupdate load.l kw=2000", 'Was "Edit" meant?'),
    ],
)
def test_slips_that_opendss_takes(scripts, body, words):
    assert words in scripts.warnings(body)
    assert engine.error_pu(scripts.path(body)) < 1e-7


def test_a_master_may_be_named_txt(scripts):
    assert len(pf.read(scripts.file("master.txt", scripts.path("").read_text())).lines) == 1


@pytest.mark.parametrize(
    ("body", "evidence"),
    [
        ("new linecode.c basefreq=50", '"basefreq" here is 50 Hz'),
        ("new capacitor.c bus1=end cuf=5", "this capacitance"),
        (f"{SPUR}\nnew reactor.x bus1=far lmh=900", '"lmh"'),
        (f"{SPUR} length=40 units=km c1=300 c0=300", "charging"),
    ],
)
def test_a_frequency_that_matters_is_asked_for(scripts, body, evidence, recwarn):
    assert evidence in scripts.warnings(body)
    assert "frequency" not in scripts.warnings(f"{body}\nset defaultbasefrequency=50")
    stated = quietly(pf.read, scripts.path(f"{body}\nset defaultbasefrequency=50"))
    assert pf.read(scripts.path(body), frequency_hz=50) == stated
    assert not [each for each in recwarn if "frequency" in str(each.message)]


def test_a_script_keeps_the_frequency_that_it_states(scripts):
    with pytest.warns(pf.PfcoreWarning, match="own 60 Hz is kept"):
        assert pf.read(scripts.path("set defaultbasefrequency=60"), frequency_hz=50).frequency_hz == 60


def test_an_element_that_lacks_the_chosen_kind_of_shape(scripts):
    body = "new loadshape.s npts=2 mult=[1 0]\nnew load.l bus1=end yearly=s\nnew generator.g bus1=end daily=s"
    assert 'Generator "g": the profile has the yearly shapes' in scripts.warnings(body)
    assert scripts.warnings(f"{body}\nset mode=yearly") == ""


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (
            "new transformer.t buses=[end x] kvs=[12.47 0.4] xhl=0.06",
            'line 4, Transformer "t": a reactance, such as "xhl"',
        ),
        ("new transformer.t buses=[end x] kvs=[12.47 0.4] kvas=[5e5 5e5] %noloadloss=40 %imag=-1", '"%noloadloss"'),
        ("new transformer.t buses=[end x]\nnew regcontrol.r transformer=t winding=2 ptratio=600", '"vreg"'),
        (
            "new capacitor.c bus1=end\nnew capcontrol.c capacitor=c element=line.main type=voltage ptratio=1",
            '"onsetting"',
        ),
    ],
)
def test_warnings_use_the_words_of_the_script(scripts, body, words):
    said = scripts.warnings(body)
    assert words in said
    assert not any(ending in said for ending in ('_pct"', '_pu"', '_mva"'))

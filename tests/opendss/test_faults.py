"""What is refused, and what is accepted with a warning."""

import pytest

from pfcore.errors import InputError
from pfcore.io.opendss.reader import read_dss

WIRE = "new wiredata.w rac=0.3 runits=km radius=1 radunits=cm\n"
GEOMETRY = f"{WIRE}new linegeometry.g nconds=2 nphases=2 cond=1 wire=w h=30 cond=2 wire=w h=30 x=2\n"
SPUR = "new line.spur bus1=end bus2=far"


def test_every_problem_is_listed_with_its_file_line_and_name(scripts):
    scripts.file("sub/loads.dss", "! loads\nnew load.shop bus1=end kww=5 conn=star\n~ pf=1.2\nnew load.shop")
    body = "redirect sub/loads.dss\nnew upfccontrol.vv\nreduce\nnew lien.x\n~ length=2\nset loadmul=x"
    assert set(scripts.problems(body)) == {
        'sub/loads.dss, line 2, Load "shop": unknown property "kww". Did you mean "kw"?',
        'sub/loads.dss, line 2, Load "shop": conn: "star" is not one of wye, delta, y, ln, ll.',
        'sub/loads.dss, line 3, Load "shop": pf: must lie between -1 and 1, and not be 0 (it is 1.2)',
        'sub/loads.dss, line 4, Load "shop": it is already defined, in sub/loads.dss, line 2',
        'master.dss, line 5, UPFCControl "vv": this class is not supported. Disable or remove it to solve without it',
        'master.dss, line 6: the command "reduce" changes the circuit, and is not supported',
        'master.dss, line 7: unknown class "lien". Did you mean "Line"?',
        'master.dss, line 9: loadmult: "x" is not a number',
    }


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (f"{SPUR} units=feet", '"feet" is not one of none, mi, kft'),
        (f"{SPUR} units=metter", 'Did you mean "meter"?'),
        (f"{SPUR} length=0", "length: must be above zero"),
        (f"{SPUR} length=1_0", "not a usable number"),
        (f'{SPUR} length="2,5"', "is not one number"),
        (f"{SPUR} r1=-", "is not a number"),
        (f"{SPUR} r1=nan", "not a usable number"),
        (f"{SPUR} r1=(1 0 /)", "is not a number"),
        (f"new linecode.abc\n{SPUR} linecode=abd", 'LineCode "abd" is not defined yet. Did you mean "abc"?'),
        (f"{SPUR} rmatrix=[1 2 3 4 5 6]", "lower triangle of a 3 x 3 matrix"),
        (f"{SPUR} rmatrix=[1|0 1|0 0 1] phases=2", "have 3 phases, not 2"),
        (f"{SPUR}.a.b", 'the node "a" of its bus is not a number'),
        (f"{GEOMETRY}~ x=0.01\n{SPUR} geometry=g", "conductors 1 and 2 overlap"),
        (f"{GEOMETRY}~ h=-3\n{SPUR} geometry=g", "must be above the ground"),
        (f"{WIRE}new linespacing.s\n{SPUR} spacing=s wires=[w w]", "2 names for 3 conductors"),
        (f"new wiredata.w radius=1\nnew linegeometry.g nconds=1 wire=w h=9\n{SPUR} geometry=g", "needs a resistance"),
        ("new transformer.t wdg=3", "wdg: must be a whole number from 1 to 2"),
        ("new xfmrcode.c %loadloss=0\nnew transformer.t xfmrcode=c buses=[end lv]", "leakage impedance is zero"),
        ("new load.a bus1=end model=8", 'model 8 needs "zipv"'),
        ("new load.a bus1=end\nopen load.a 1 2", "only some of its conductors"),
        ("new load.a bus1=end kw=0 kvar=5\n~ kw=3", "power factor of 0"),
        ("new generator.a bus1=end model=6", "in a DLL"),
        ("new pvsystem.a bus1=end.1.1.2 balanced=y", '"balanced" needs a node for each phase'),
        ("new storage.a bus1=end controlmode=gfm", "grid-forming"),
        ("vsource.source.frequency=50", "gives no voltage"),
        ("vsource.source.mvasc1=9000 x0r0=0.1", "no zero-sequence impedance fits"),
        ("new loadshape.s npts=3 mult=(file=none.csv)", '"none.csv" does not exist'),
        ("new loadshape.s npts=3 mult=[1 x 3]", 'value 2: "x" is not a number'),
        ("new regcontrol.r transformer=t", 'Transformer "t" is not defined yet'),
        ("new capacitor.c bus1=end\nnew capcontrol.k vsource.source 1 c", 'line 5, CapControl "k": it cannot measure'),
        ("new transformer.t buses=[end lv] %noloadloss=-1", 'line 4, Transformer "t": "%noloadloss" must'),
        ("open line.main 3", "has no terminal 3"),
        ("new circuit.again", "there is a circuit already"),
        ("new load.a\x1b[2J bus1=end", '"a?[2J" is not a usable name'),
    ],
)
def test_refusals(scripts, body, message):
    (problem,) = scripts.problems(body)
    assert message in problem
    assert problem.startswith("master.dss, line ")


def test_a_missing_file_is_not_followed_by_all_that_it_would_have_defined(scripts):
    assert scripts.problems(f"redirect codes.dss\n{SPUR} linecode=a") == (
        'master.dss, line 4: "codes.dss" does not exist',
    )


def test_a_file_without_a_circuit(scripts):
    with pytest.raises(InputError, match="Is this the main script"):
        read_dss(scripts.file("codes.dss", "new linecode.a"))


def test_the_shape_of_an_element_that_is_left_out_goes_with_it(scripts):
    body = "new loadshape.s npts=2 mult=[1 2]\nnew load.a bus1=end.1.1 phases=1 daily=s"
    assert scripts.read(body).profile is None
    assert list(scripts.read(f"{body}\nnew load.b bus1=end daily=default").profile.columns) == ["default"]


def test_what_is_disabled_need_not_be_supported(scripts):
    network = scripts.read("new invcontrol.a enabled=no\nnew vccs.b bus1=end\ndisable vccs.b")
    assert network.notes == ("Skipped disabled elements: InvControl (1), VCCS (1)",)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("edit line.mian length=3", 'Did you mean "main"?'),
        ('new load.a bus1=end yearly="" kw=5', "the rest of this one is ignored"),
        ("new load.a kw=5", "a bus is missing"),
        ("new transformer.t buses=[end lv] xhl=0", "into 7 %"),
        ("solve loadmult=2", '"loadmult" is skipped'),
        ("buscoords none.csv", "no coordinates"),
        ("new loadshape.s mult=[1 2] npts=2", 'before "npts"'),
        ("new loadshape.s npts=3 mult=[1 2]", "the rest are zero"),
        (f"{SPUR} r1=2 cmatrix=[1|0 1|0 0 1]\ncalcv", 'line 4, Line "spur": OpenDSS uses the sequence values'),
        (f"{SPUR} enabled=1", 'takes "1" for "no"'),
        ("new linecode.c rmatrix=[1|0 1|0 0 1] c1=0", "drops matrices"),
        ("new load.a bus1=end kv=12,47 kw=5", 'the comma in "12,47"'),
        ("edit circuit.test pu=1.05", "Edit Vsource.source instead"),
        (f"{GEOMETRY}{SPUR} geometry=g\ncalcv\nline.spur.len=9", 'this change of "length" counts here'),
        ("new capacitor.c bus1=end\ncalcv\nbatchedit capacitor..* xl=2", 'this change of "xl" counts here'),
        ("new pvsystem.a bus1=end %cutin=5 irradiance=0.1", "on and off by turns"),
        ("new storage.a bus1=end %idlingkvar=2", "has dropped"),
        ("new capacitor.c bus1=end states=[0]\nnew capcontrol.k capacitor=c type=time on=22 off=5", "from midnight"),
        (f"new linecode.c units=km\nline.main.linecode=c units=m\n{SPUR} like=main", '"like" copies neither'),
        (f"{GEOMETRY}line.main.geometry=g\n{SPUR} geometry=g earthmodel=carson", "earth model deri, not carson"),
        (f"{SPUR} rmatrix=[1|2 1|2 2 1]", "not passive"),
        ("new transformer.t buses=[end r]\nnew regcontrol.r transformer=t\nset controlmode=off", "controls=False"),
    ],
)
def test_warnings(scripts, body, message):
    assert message in scripts.warnings(body)


@pytest.mark.parametrize(
    ("values", "message"),
    [("1\n\n2\n", 'line 2 of "s.csv" is empty'), ("0,5\n1\n0,25\n", "decimal commas"), ("", "no values")],
)
def test_warnings_about_a_file_of_values(scripts, values, message):
    scripts.file("s.csv", values)
    assert message in scripts.warnings("new loadshape.s npts=3 csvfile=s.csv")
    scripts.file("s.csv", "0,0.5\n1,1\n\n\n")
    assert scripts.warnings("new loadshape.s npts=3 csvfile=s.csv") == ""


def test_a_file_of_values_with_semicolons(scripts):
    scripts.file("s.csv", "1;0,35\n2;0,9\n")
    assert "has semicolons" in scripts.problems("new loadshape.s npts=2 mult=(file=s.csv col=2)")[0]


def test_a_sound_script_gives_no_warning(scripts):
    assert (
        scripts.warnings(
            f"{GEOMETRY}{SPUR} geometry=g length=300\nnew load.a bus1=end ! kv=12,47\nsolve mode=snap\n"
            "set defaultbasefrequency=60"
        )
        == ""
    )

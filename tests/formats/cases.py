"""Small files of each format, written for these tests, and what the tests share."""

import json
from pathlib import Path

import numpy as np
import pytest

import pfcore as pf
from tests.simple import quietly

NETWORKS = Path(__file__).parents[2] / "networks"
SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "cases"
needs_samples = pytest.mark.skipif(
    not SAMPLES.is_dir(), reason="the public cases are not in shared/cases beside the checkout"
)


def read(folder, name, text, **options):
    (folder / name).write_text(text, encoding="utf-8")
    return pf.read(folder / name, **options)


def v1_pu(net):
    buses = quietly(pf.solve, net).buses
    return buses.v1_pu * np.exp(1j * np.radians(buses.angle_deg))


def assumed(net):
    return {each.topic: each.count for each in net.assumptions}


def stored_note(net):
    return next(note for note in net.notes if note.startswith("The file's stored"))


def stored_error_pu(net):
    return float(stored_note(net).split(" to ")[1].split()[0])


MATPOWER = """function mpc = four
%% a comment with a 'quote
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	132	1	1.1	0.9;
	2	2	20	5	0	0	1	1	0	132	1	1.1	0.9;
	3	1	60	20	2	10	1	1	0	132	1	1.1	0.9;  % a shunt
	40	1	30	9	0	0	1	1	0	33	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	Inf	-Inf	1.03	100	1	200	0;
	2	40	0	8	-8	1.02	50	1	45	0;
];
mpc.branch = [
	1	2	0.01	0.06	0.03	120	0	0	0	0	1;
	2	1	0.01	0.07	0.03	0	0	0	0	0	1;
	2	3	0.02	0.10	0.02	0	0	0	0	0	1;
	1	3	0	0.2	0.01	0	0	0	1.02	-4	1;
	3	40	0.005	0.2	0	50	0	0	0.97	0	1;
];
mpc.bus_name = {'North'; 'O''Hare 50%'; 'East'; 'Town'};
"""


def raw(revision=33, *, transformer=None, loads=None, branches=None, tables=(), facts=()):
    """One network of 132, 33 and 11 kV in the layout of any revision."""

    def since(first, fields, before=""):
        return fields if revision >= first else before

    rates = ",0" * (11 if revision >= 34 else 2)
    buses = [(1, "NORTH", 132, 3), (2, "O'HARE, A/B", 132, 1), (3, "EAST", 132, 2), (4, "TOWN", 33, 1), (5, "", 11, 1)]
    lines = branches or [(1, 2, "1", 0.01, 0.06, 0.03), (-2, 3, "1", 0.02, 0.1, 0.02), (1, 3, "A", 0.02, 0.12, 0.02)]
    sections = {
        "bus": [
            f"{n},'{name}',{kv},{kind}{since(31, ',1', f',0,{6 * (n == 4)}')},1,1,1.0,0.0"
            for n, name, kv, kind in buses
        ],
        "load": loads or ["2,'1',1,,,30,10", "4 '1' 1 1 1 25 8", "5,'1',1,1,1,5,2 / a comment"],
        "fixshunt": ["4,'1',1,0,6"],
        "generator": [
            f"1,'1',0,0,999,-999,1.03,0{since(35, ',0')},500,0,0.2",
            f"3,'1',20,0,30,-30,1.02,0{since(35, ',0')},100,0,1.0",
        ],
        "branch": [
            f"{i},{j},'{ckt}',{r},{x},{b}{since(34, ',')},100{rates},0,0,0,0,1{since(31, ',1')},25"
            for i, j, ckt, r, x, b in lines
        ],
        "switch": [],
        "transformer": transformer
        or ["2,4,5,'1',1,1,1,0,0,2,'',1", "0,0.2,100,0,0.3,100,0,0.45,100", "0.98,0,0", "1.0", "1.0"],
        **{name: [] for name in ("area", "dc", "vsc")},
        "old swshunt": ["2,0,1.1,0.9,0,100,'',5"],
        "impcor": list(tables),
        **{name: [] for name in ("mtdc", "msline", "zone", "transfer", "owner")},
        "facts": list(facts),
        "swshunt": [f"2{since(35, ',1')},0{since(32, ',0,1')},1.1,0.9,0{since(35, ',0')},100,'',5"],
    }
    absent = ["fixshunt", "swshunt"] if revision == 30 else ["old swshunt"]
    absent += ["switch"] * (revision < 34)
    head = [f"0,100.0{since(31, f',{revision},0,0,50')} / PSS(tm)E-{revision}", "A title", ""]
    head += ["GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA", "@! I, 'NAME'"] * (revision >= 34)
    return "\n".join([*head, *(row for name in sections if name not in absent for row in (*sections[name], "0")), "Q"])


DGS = """* a comment
$$General;ID(a:40);Descr(a:40);Val(a:40)
 1;Version;5.0
$$ElmNet;ID(a:40);loc_name(a:40);frnom(r)
 2;Grid;50
$$ElmTerm;ID(a:40);loc_name(a:40);uknom(r)
 3;"North;1";132
 4;South;132
 5;Town;33
$$ElmXnet;ID(a:40);loc_name(a:40);bustp(a:2);usetp(r);snss(r);rntxn(r);x0tx1(r);r0tx0(r)
 6;Infeed;SL;1,02;2200;0;1;0
$$ElmLne;ID(a:40);loc_name(a:40);typ_id(p);dline(r);nlnum(i)
 7;Left;;40;1
 8;Right;;40;1
 9;Cable;14;5;2
$$ElmTow;ID(a:40);loc_name(a:40);ngeo(i);pGeo:0(p);plines:0(p);plines:1(p)
 10;Route;1;11;7;8
$$TypTow;ID(a:40);loc_name(a:40);nlear(i);nlcir(i);gearth(r);pcond_e:0(p);pcond_c:0(p);pcond_c:1(p);ktrto:0(r);\
ktrto:1(r);xy_e:0:0(r);xy_e:0:1(r);xy_c:0:0(r);xy_c:0:1(r);xy_c:0:2(r);xy_c:0:3(r);xy_c:0:4(r);xy_c:0:5(r);\
xy_c:1:0(r);xy_c:1:1(r);xy_c:1:2(r);xy_c:1:3(r);xy_c:1:4(r);xy_c:1:5(r)
 11;Tower;1;2;50;13;12;12;0;0;0;25;-3;-3,5;-3;21;17;13;3;3,5;3;21;17;13
$$TypCon;ID(a:40);loc_name(a:40);rpha(r);erpha(r);diaco(r);ncsub(i);sline(r)
 12;Phase;0,12;8,8;22;1;0,6
 13;Earth;0,9;3;10;1;0,1
$$TypLne;ID(a:40);loc_name(a:40);rline(r);xline(r);cline(r);rline0(r);xline0(r);cline0(r);sline(r);cohl_(i)
 14;XLPE;0,06;0,12;0,2;0,2;0,1;0,2;0,5;0
$$ElmTr2;ID(a:40);loc_name(a:40);typ_id(p);nntap(i);ntnum(i)
 15;T1;16;-2;1
$$TypTr2;ID(a:40);loc_name(a:40);strn(r);utrn_h(r);utrn_l(r);uktr(r);pcutr(r);tr2cn_h(a:2);tr2cn_l(a:2);nt2ag(r);dutap(r)
 16;Unit;90;132;33;13;450;D;YN;11;1,25
$$ElmLod;ID(a:40);loc_name(a:40);plini(r);qlini(r);scale0(r)
 17;Town;100;30;0,7
$$StaCubic;ID(a:40);fold_id(p);obj_bus(i);obj_id(p);it2p1(i);it2p2(i);it2p3(i)
 20;3;0;6;0;1;2
 21;3;0;7;0;1;2
 22;4;1;7;0;1;2
 23;3;0;8;1;2;0
 24;4;1;8;1;2;0
 25;3;0;9;0;1;2
 26;4;1;9;0;1;2
 27;4;0;15;0;1;2
 28;5;1;15;0;1;2
 29;5;0;17;0;1;2
$$StaSwitch;ID(a:40);fold_id(p);on_off(i)
 30;25;0
 31;26;0
"""


def pandapower(**changed):
    unit = {
        "hv_bus": 1,
        "lv_bus": 7,
        "sn_mva": 0.63,
        "vn_hv_kv": 20,
        "vn_lv_kv": 0.4,
        "vk_percent": 6,
        "vkr_percent": 1,
    }
    unit |= {"vector_group": "Dyn", "shift_degree": 150, "vk0_percent": 6, "vkr0_percent": 1}
    unit |= {"tap_side": "hv", "tap_pos": -1, "tap_neutral": 0, "tap_step_percent": 2.5}
    line = {"from_bus": 0, "to_bus": 1, "length_km": 4, "parallel": 2, "r_ohm_per_km": 0.4, "x_ohm_per_km": 0.3}
    line |= {"c_nf_per_km": 200, "r0_ohm_per_km": 1, "x0_ohm_per_km": 0.9, "c0_nf_per_km": 150}
    tables = {
        "bus": {0: {"name": "Grid", "vn_kv": 20}, 1: {"name": None, "vn_kv": 20}, 7: {"name": "Street", "vn_kv": 0.4}},
        "ext_grid": {0: {"bus": 0, "vm_pu": 1.01, "s_sc_max_mva": 110, "rx_max": 0, "x0x_max": 1, "r0x0_max": 0}},
        "line": {0: line},
        "trafo": {0: unit},
        "switch": {0: {"bus": 1, "element": 0, "et": "l", "closed": True}},
        "asymmetric_load": {0: {"bus": 7, "p_a_mw": 0.3, "p_b_mw": 0.2, "p_c_mw": 0.1, "scaling": 0.5, "type": "wye"}},
    } | changed

    def frame(rows):
        columns = list(next(iter(rows.values())))
        split = {"columns": columns, "index": list(rows), "data": [list(row.values()) for row in rows.values()]}
        return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(split), "orient": "split"}

    content = {name: frame(rows) for name, rows in tables.items()} | {"f_hz": 50.0, "version": "3.4.0"}
    return json.dumps({"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}, indent=1)


def power_grid_model(**changed):
    closed = {"from_status": 1, "to_status": 1}
    unit = {"id": 5, "from_node": 2, "to_node": 3, **closed, "u1": 20e3, "u2": 400, "sn": 630e3, "uk": 0.06, "pk": 6300}
    unit |= {"i0": 0.002, "p0": 900, "winding_from": 2, "winding_to": 1, "clock": 5, "tap_side": 0, "tap_pos": -1}
    unit |= {"tap_min": -2, "tap_max": 2, "tap_nom": 0, "tap_size": 500, "uk_min": 0.055, "x_grounding_to": 0.002}
    line = {"id": 4, "from_node": 1, "to_node": 2, **closed, "r1": 0.8, "x1": 0.6, "c1": 1.6e-6, "tan1": 0.01}
    line |= {"r0": 2, "x0": 1.8, "c0": 1.2e-6, "tan0": 0}
    data = {
        "node": [[1, 20e3], [2, 20e3], [3, 400]],
        "line": [line],
        "transformer": [unit],
        "source": [{"id": 6, "node": 1, "status": 1, "u_ref": 1.01, "sk": 1e8, "rx_ratio": 0.2, "z01_ratio": 3}],
        "asym_load": [
            {"id": 7, "node": 3, "status": 1, "type": 0, "p_specified": [15e4, 1e5, 5e4], "q_specified": [1e4, 0, 2e4]}
        ],
        "sym_gen": [{"id": 8, "node": 3, "status": 1, "type": 2, "p_specified": 6e4, "q_specified": -1e4}],
        "shunt": [{"id": 9, "node": 2, "status": 1, "g1": 1e-5, "b1": 1e-3, "g0": 0, "b0": 4e-4}],
    } | changed
    head = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {"node": ["id", "u_rated"]}}
    return json.dumps(head | {"data": data}, indent=1)


def rawx():
    tables = {
        "caseid": {"fields": ["rev", "sbase", "basfrq"], "data": [35, 10, 60]},
        "bus": {"fields": ["ide", "ibus", "baskv"], "data": [[3, 1, 10], [1, 2, 10]]},
        "generator": {"fields": ["ibus", "vs", "mbase"], "data": [[1, 1.0, None]]},
        "fixshunt": {"fields": ["ibus", "gl"], "data": [[2, 10]]},
        "acline": {"fields": ["xpu", "ibus", "jbus", "name"], "data": [[0.1, 1, 2, "Feeder"]]},
    }
    return json.dumps({"network": tables}, indent=1)

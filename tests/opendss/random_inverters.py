"""Scripts with inverter controls and batteries, drawn at random. OpenDSS's control tolerances are tightened in them."""

import random

FEEDER = """clear
new circuit.test basekv=12.47 pu={pu} mvasc3=100 mvasc1=90
new line.main bus1=sourcebus bus2=mid r1=0.4 x1=0.5 r0=0.9 x0=1.3 length=4 units=km
new line.tail bus1=mid bus2=end r1=0.6 x1=0.4 r0=1.2 x0=1.0 length=4 units=km
new loadshape.demand npts=12 interval=1 mult=[0.3 0.25 0.2 0.3 0.5 0.8 1.3 1.5 1.4 1.2 0.7 0.4]
new loadshape.sun npts=12 interval=1 mult=[0 0 0.1 0.3 0.6 0.9 0.97 0.8 0.5 0.22 0 0]
new loadshape.cycle npts=12 interval=1 mult=[-1 -0.8 -0.9 0 0.3 1 1 0.9 0.7 0 -0.5 0.2]
new load.three bus1=end kw=900 pf=0.95 daily=demand vminpu=0.8 vmaxpu=1.2
new load.one bus1=mid.2 phases=1 kv=7.2 kw=150 daily=demand vminpu=0.8 vmaxpu=1.2
new xycurve.vv npts=6 xarray=[0.5 0.93 0.98 1.01 1.07 1.5] yarray=[0.9 0.9 0 0 -0.8 -0.8]
new xycurve.open npts=2 xarray=[0.97 1.03] yarray=[0.3 -0.3]
new xycurve.vw npts=4 xarray=[0.5 1.02 1.1 1.5] yarray=[1 1 0.2 0.2]
new xycurve.pf npts=4 xarray=[0 0.5 0.5001 1.2] yarray=[1 1 -1 -0.88]
new xycurve.wv npts=4 xarray=[0 0.2 0.5 1.3] yarray=[0.1 0 0 -0.7]
new xycurve.eff npts=4 xarray=[0.1 0.2 0.4 1.0] yarray=[0.86 0.9 0.93 0.97]
"""
TIGHT = (
    "voltagechangetolerance=1e-8 varchangetolerance=1e-8 activepchangetolerance=1e-8 "
    "deltaq_factor=0.3 deltap_factor=0.3"
)
END = "set voltagebases=[12.47]\ncalcvoltagebases\nset maxcontroliter=3000 tolerance=1e-10 maxiterations=200\n"
PLACES = (
    *("bus1=end", "bus1=end", "bus1=end conn=delta", "bus1=mid balanced=yes", "bus1=end conn=delta balanced=yes"),
    *("phases=1 bus1=end.1 kv=7.2", "phases=1 bus1=mid.3 kv=7.2"),
)
MONITORS = (
    *("", "", "monvoltagecalc=max", "monvoltagecalc=min", "monvoltagecalc=1"),
    "monbus=[mid.1.2 mid.2.3 end.3] monbusesvbase=[12470 12470 7100] monvoltagecalc=min",
    "monbus=[mid.2] monbusesvbase=[7200]",
)


def _some(rng, *options):
    return " ".join(option for option in options if rng.random() < 0.25)


def _place(rng):
    place = rng.choice(PLACES)
    return f"kv=12.47 {place} vminpu=0.85 vmaxpu={rng.choice([1.05, 1.2])}", 300 if "phases=1" in place else 1500


def _reactive(rng, kva):
    return rng.choice(["", "pf=0.95", "pf=-0.9", f"kvar={0.3 * kva}", f"kvar={-0.4 * kva}"])


def pv_script(seed, mode=None):
    rng = random.Random(seed)
    place, kva = _place(rng)
    mode = mode or rng.choice(["voltvar", "voltvar", "voltwatt", "vv_vw", "wattpf", "wattvar", "exp", "none"])
    reference = rng.choice(["varmax", "varaval"])
    # With no room left beside P, OpenDSS's "varaval" jumps to "kvarmax" and never settles.
    pmpp = kva * rng.choice([0.7, 0.98] if reference == "varaval" else [0.7, 0.98, 1.2])
    options = _some(rng, "wattpriority=yes", "effcurve=eff", "varfollowinverter=yes", "%cutin=25 %cutout=15")
    if mode != "wattvar":
        options += " " + _some(
            rng, "%pmpp=80", f"kvarmax={0.3 * kva}", "%pminkvarmax=60 varfollowinverter=yes", "pfpriority=yes"
        )
    if mode in ("voltvar", "exp"):
        options += " " + _some(rng, "%pminnovars=35", f"kvarmaxabs={0.2 * kva}")
    lines = [f"new pvsystem.p {place} kva={kva} pmpp={pmpp} daily=sun {_reactive(rng, kva)} {options}"]
    if mode == "exp":
        settings = _some(rng, "qbias=0.1", "vregtau=0", "vregtau=7200", "qmaxlead=0.2", "vreg=1.02", "vregmin=0.99")
        lines[0] += " wattpriority=yes pfpriority=no"
        lines.append(f"new expcontrol.c slope={rng.choice([8, 22])} deltaq_factor=0.4 {settings}")
    elif mode != "none":
        axis = rng.choice(
            ["pmpppu", "pctpmpppu", "kvaratingpu", *["pavailablepu"] * ("%pmpp" not in options and pmpp < kva)]
        )
        lines.append(
            f"new invcontrol.c {'combimode' if mode == 'vv_vw' else 'mode'}={mode} refreactivepower={reference} "
            f"vvc_curve1={rng.choice(['vv', 'open'])} voltwatt_curve=vw wattpf_curve=pf wattvar_curve=wv "
            f"voltwattyaxis={axis} {rng.choice(MONITORS)} {TIGHT}"
        )
    return FEEDER.format(pu=rng.choice([0.98, 1.03, 1.06])) + "\n".join([*lines, END])


def storage_script(seed, mode=None):
    rng = random.Random(seed)
    mode = mode or rng.choice(["follow", "follow", "state", "triggers", "peakshave", "peakshave", "curves"])
    lines = []
    for name in "st"[: 1 if mode == "peakshave" else rng.choice([1, 2])]:
        place, kva = _place(rng)
        if mode == "peakshave":
            place, kva = f"kv=12.47 bus1={rng.choice(['mid', 'end'])} {_some(rng, 'balanced=yes')}", 1500
        kw = kva / 4
        options = _some(rng, "effcurve=eff", "%idlingkw=0", "%effcharge=80", "%reserve=35", "wattpriority=yes")
        dispatch = {
            "state": rng.choice([f"kw={0.6 * kw}", f"kw={-0.5 * kw}"]),
            "triggers": "daily=demand dischargetrigger=1.1 chargetrigger=0.35 %charge=60 %discharge=80",
            "peakshave": "",
        }.get(mode, "dispmode=follow daily=cycle")
        lines.append(
            f"new storage.{name} {place} kva={1.1 * kw} kwrated={kw} kwhrated={kw * rng.choice([2.1, 5.3])} "
            f"%stored={rng.choice([41, 77])} {_reactive(rng, kw)} {options} {dispatch}"
        )
    if mode == "peakshave":
        charge = rng.choice(["", "timechargetrigger=3 %ratecharge=45", "modecharge=peakshavelow kwtargetlow=500"])
        lines.append(
            f"new storagecontroller.c element=line.main kwtarget={rng.choice([1000, 1350])} "
            f"monphase={rng.choice(['avg', 'max', 'min', 2])} {charge} "
            f"%kwband=0.001 %kwbandlow=0.001 {_some(rng, '%reserve=10')}"
        )
    if mode == "curves":
        function = rng.choice(["mode=voltvar", "mode=voltwatt", "combimode=vv_vw"])
        lines.append(f"new invcontrol.c {function} refreactivepower=varmax vvc_curve1=vv voltwatt_curve=vw {TIGHT}")
    return FEEDER.format(pu=rng.choice([1.0, 1.05])) + "\n".join([*lines, END])

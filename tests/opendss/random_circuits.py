"""Seeded scripts that give many properties in many orders."""

import random

_LIBRARY = """
new wiredata.phase rac=0.19 runits=km gmrac=0.74 radius=0.92 radunits=cm normamps=500
new wiredata.neutral rdc=0.59 runits=mi diam=0.563 gmrunits=in
new cndata.cn runits=mi radunits=in gmrunits=in rac=0.41 gmrac=0.2052 diam=0.567 k=13 diastrand=0.0641 rstrand=14.87
~ epsr=2.4 inslayer=0.22 diains=1.06 diacable=1.29
new tsdata.ts runits=mi radunits=in rac=0.97 diam=0.368 inslayer=0.22 diains=0.82 diacable=1.06 diashield=0.88
~ tapelayer=0.005 tapelap=25
new linespacing.pole nconds=4 nphases=3 units=m x=[-1.2 -0.4 1 0] h=[9 9.3 9 7.5]
new linespacing.trench nconds=4 nphases=3 x=[-0.5 0 0.5 0.25] h=[-4 -4 -4 -3.5]
new xycurve.efficiency npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]
new xycurve.heat npts=3 xarray=[0 25 75] yarray=[1.2 1 0.8]
"""


class Script:
    """A 12.47 kV feeder. Each `add_` method hangs one element on it."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.lines = ["clear", f"set defaultbasefrequency={self.one(50, 60, 60)}"]
        self.buses = {"sourcebus": 12.47}
        self.count = 0
        self.new("circuit", "basekv=12.47", shuffled=[self.number("pu", 0.93, 1.07), *self.source_impedance()])
        self.lines += [_LIBRARY, f"set earthmodel={self.one('deri', 'carson', 'fullcarson')}"]

    def one(self, *choices):
        return self.random.choice(choices)

    def number(self, name: str, low: float, high: float) -> str:
        return f"{name}={self.random.uniform(low, high):.5g}"

    def some(self, *properties: str, share: float = 0.4) -> list[str]:
        return [each for each in properties if self.random.random() < share]

    def new(self, kind: str, *first: str, shuffled=(), last=()) -> str:
        """Properties in a random order, over a random number of statements."""
        self.count += 1
        text = f"new {kind}.e{self.count} {' '.join(first)}"
        for each in [*self.random.sample(list(shuffled), len(shuffled)), *last]:
            text += self.one(" ", " ", " ", ", ", "\n~ ", f"\nedit {kind}.e{self.count} ") + each
        self.lines.append(text.replace(f"edit circuit.e{self.count}", "edit vsource.source"))
        return f"e{self.count}"

    def bus(self, kv: float | None = None) -> tuple[str, float]:
        return self.one(*(item for item in self.buses.items() if kv in (None, item[1])))

    def new_bus(self, kv: float) -> str:
        self.buses[name := f"b{len(self.buses)}"] = kv
        return name

    def source_impedance(self) -> list[str]:
        angle = self.some(self.number("angle", -180, 180))
        return angle + self.one(
            ["mvasc3=200 mvasc1=180", *self.some(self.number("x1r1", 3, 9), self.number("x0r0", 2, 5))],
            ["isc3=9000 isc1=7000"],
            [self.number(name, 0.1, 1) for name in ("r1", "x1", "r0", "x0")],
            ["z1=[0.1 0.9]", *self.some("z2=[0.2 0.7]", "z0=[0.5 2]")],
            ["puz1=[0.05 0.4]", *self.some("puz0=[0.2 1]", "basemva=80", "puz2=[0.1 0.5]")],
            ["model=ideal mvasc3=200 mvasc1=180", *self.some("puzideal=[0.01 0.1]")],
        )

    def impedances(self) -> list[str]:
        sequence = [self.number(name, 0.1, 0.4) for name in ("r1", "x1")]
        sequence += [self.number(name, 0.4, 0.9) for name in ("r0", "x0")]
        matrices = ["rmatrix=[.35 | .16 .34 | .15 .14 .36]", "xmatrix=(1 | .5 1.05 | .42 .38 1.03)"]
        return self.one(
            self.some(*sequence, "c1=11", "c0=5", "b1=4", share=0.7),
            self.some(*matrices, "cmatrix=[12 | -3 11 | -1 -2 13]", share=0.8),
            self.some(*sequence, *matrices, share=0.3),
        )

    def add_line(self) -> None:
        unit, length = self.one(("km", 1), ("m", 1000), ("kft", 2), ("mi", 0.5), ("ft", 2000))
        size = [self.number("length", 0.3 * length, length), f"units={unit}"]
        ends = [f"bus1={self.bus(12.47)[0]}", f"bus2={self.new_bus(12.47)}{self.one('', '.1.2.3', '.2.3.1')}"]
        earth = self.some(self.number("rho", 20, 900), "earthmodel=carson", share=0.2)
        cables = self.one("cncables=[cn cn cn]", "tscables=[ts ts ts]")
        overhead = "spacing=pole wires=[phase phase phase neutral]"
        place_wires = self.one(overhead, f"spacing=trench {cables} wires=[neutral]")
        way = self.random.randrange(6)
        if way == 0:
            extras = self.some("basefreq=50", "rg=0.03", "xg=0.2", "rho=300", share=0.2)
            code = self.new("linecode", shuffled=[*self.impedances(), self.one("units=km", "units=mi"), *extras])
            self.new("line", shuffled=[*ends, *size, f"linecode={code}"])
        elif way == 1:
            self.new("line", shuffled=[*ends, self.number("length", 0.3, 1), "units=km", *self.impedances()])
        elif way == 2:
            self.new("line", shuffled=[*ends, "switch=y", *self.some("r1=0.5", "x0=2", "c1=0", "length=0.01")])
        elif way == 3:
            self.new("line", shuffled=[*ends, *size, place_wires, *earth])
        else:
            wire, height = self.one(("wire=phase", 30), ("cncable=cn", -3), ("tscable=ts", -3))
            placed = [f"cond={k} {wire} {self.number('x', k, k + 0.6)} h={height} units=ft" for k in (1, 2, 3)]
            layout = [*placed, f"cond=4 wire=neutral x=0 h={0.8 * height}"] if way == 4 else [overhead]
            geometry = self.new("linegeometry", "nconds=4 nphases=3", last=[*layout, "reduce=y"])
            self.new("line", shuffled=[*ends, *size, f"geometry={geometry}", *earth])

    def add_transformer(self) -> None:
        """Every secondary is earthed through a load, so that its voltages to earth are well defined."""
        count, primary = self.one(2, 2, 3), self.bus(12.47)[0]
        kvs = [12.47, *(self.one(4.16, 0.48, 24.9) for _ in range(count - 1))]
        buses = [primary, *(self.new_bus(kv) for kv in kvs[1:])]
        conns = [self.one("wye", "delta") for _ in kvs]
        windings = [f"wdg={k + 1} kv={kvs[k]} conn={conns[k]}" for k in range(count)]
        design = self.one(windings, [f"kvs={kvs}", f"conns=[{' '.join(conns)}]"])
        design += [self.one("wdg=1 kva=3000", "kvas=[3000 2000 1000]"), self.number("xhl", 4, 6), "xht=6 xlt=4"]
        design += self.some(
            *(self.number("%loadloss", 0.5, 2), self.number("%noloadloss", 0, 0.5), self.number("%imag", 0, 2)),
            *("wdg=2 tap=1.025", "taps=[0.975 1]", "%rs=[0.6 0.5 0.7]", "ppm_antifloat=20", "wdg=2 kva=2500"),
            share=0.3,
        )
        nodes = [bus + self.one("", "", ".1.2.3.4") * (conns[k] == "wye" and k > 0) for k, bus in enumerate(buses)]
        own = [f"buses=[{' '.join(nodes)}]", *self.some("leadlag=lead")]
        own += [f"wdg={k + 1} rneut={self.one(0, 0.5)} xneut=0.2" for k in range(count) if nodes[k].endswith(".4")]
        if self.one(True, False):
            code = self.new("xfmrcode", f"windings={count}", shuffled=design)
            self.new("transformer", f"xfmrcode={code}", shuffled=own)
        else:
            self.new("transformer", f"windings={count}", shuffled=design + own)
        for bus, kv in zip(buses[1:], kvs[1:], strict=True):
            self.new("load", f"bus1={bus} kv={kv} kw=400 model=2")

    def connection(self, *, spread: float = 0.06) -> list[str]:
        bus, kv = self.bus()
        kv *= self.random.uniform(1 - spread, 1 + spread)
        a, b, c = self.random.sample((1, 2, 3), 3)
        phases, conn, nodes, share = self.one(
            *((3, "wye", "", 1), (3, "delta", "", 1), (1, "wye", f".{a}", 3**-0.5), (1, "delta", f".{a}.{b}", 1)),
            *((2, "wye", f".{a}.{b}", 1), (2, "delta", f".{a}.{b}.{c}", 1), (1, "wye", f".{a}.{b}", 1)),
        )
        return [f"phases={phases} bus1={bus}{nodes}", f"conn={conn}", f"kv={kv * share:.5g}"]

    def add_load(self) -> None:
        sizes = [self.number(name, 10, 60) for name in ("kw", "kvar", "kva", "xfkva")]
        sizes += [
            self.number("pf", 0.7, 1),
            "pf=-0.9",
            "kwh=5000",
            "allocationfactor=0.7",
            "kwh=4000 cfactor=3 kwhdays=28",
        ]
        law = [f"model={self.random.randint(1, 8)}", f"zipv=[0.2 0.3 0.5 0.6 0.1 0.3 {self.one(0, 0.4)}]"]
        # Under "vlowpu", models 6 and 7 have a difference that the manual lists.
        law += self.some("vlowpu=0.93") * (law[0] not in ("model=6", "model=7"))
        law += self.some("vminpu=0.99", "vmaxpu=1.01", "cvrwatts=0.8", "cvrvars=3", "status=fixed")
        place = self.connection()
        name = self.new("load", shuffled=[*place, "kw=30", *self.some(*sizes, share=0.25), *law])
        if self.some("like", share=0.2):
            self.new("load", *place[:2], f"like={name}", shuffled=[*self.some("kw=20", "pf=0.8")])

    def add_capacitor(self) -> None:
        place = self.connection()
        extras = self.some("numsteps=3 states=[1 1 0]", "cuf=2", share=0.3)[:1]
        if place[1] == "conn=wye" or not (place[0].startswith("phases=2") or "numsteps" in str(extras)):
            extras += self.some("r=0.02", "xl=0.05", "harm=4.7", share=0.2)
        self.new("capacitor", *place, "kvar=60", shuffled=[self.number("kvar", 20, 90), *extras])

    def add_reactor(self) -> None:
        if self.one(True, False):
            self.new("reactor", *self.connection(), shuffled=["kvar=40", *self.some("r=5", "rp=9000", "lmh=9000")])
            return
        ends = [f"bus1={self.bus(12.47)[0]}", f"bus2={self.new_bus(12.47)}"]
        matrices = ["rmatrix=[1 | .2 1 | .1 .2 1]", "xmatrix=[2 | .5 2 | .4 .5 2]"]
        sequence = ["z1=[0.3 1]", *self.some("z2=[0.4 0.8]", "z0=[1 3]")]
        self.new(
            "reactor", shuffled=ends + self.one(["r=0.2", "x=1", *self.some("rp=9")], ["z=[0.1 2]"], matrices, sequence)
        )

    def add_generator(self) -> None:
        extras = self.some(self.number("kvar", -30, 30), "pf=-0.95", "vminpu=0.99", "vmaxpu=1.01", "status=fixed")
        place = self.connection()
        self.new("generator", place[0], shuffled=[*place[1:], "kw=50", f"model={self.one(1, 1, 2, 4, 5, 7)}", *extras])

    def inverter(self, place: list[str]) -> list[str]:
        return self.some(
            *(self.number("kva", 40, 70), self.number("kvar", -50, 50), self.number("pf", 0.7, 1), "pf=-0.8"),
            *("wattpriority=y", "pfpriority=y", "kvarmax=20", "kvarmaxabs=15", "effcurve=efficiency", "model=2"),
            *("%pminnovars=30", "%pminkvarmax=70", "varfollowinverter=y", "%cutin=40 %cutout=30", "vmaxpu=1.01"),
            "vminpu=0.99" if place[0].startswith("phases=1") or self.one(True, False) else "limitcurrent=y vminpu=0.8",
            share=0.2,
        )

    def add_pv_system(self) -> None:
        place = self.connection()
        control_set = self.some(
            self.number("irradiance", 0.1, 1.1), "p-tcurve=heat temperature=55", "%pmpp=80", share=0.6
        )
        self.new("pvsystem", place[0], "pmpp=60 kva=60", shuffled=[*place[1:], *control_set, *self.inverter(place)])

    def add_storage(self) -> None:
        place = self.connection()
        output = self.some("state=charging", "state=discharging", "kw=30", "kw=-20", "%stored=50", "%discharge=60")
        output += self.some("kwhrated=200", "%idlingkw=3", "%kwrated=70", "%charge=40", share=0.2)
        self.new("storage", place[0], "kwrated=50", shuffled=[*place[1:], *output, *self.inverter(place)])

    def add_setting(self) -> None:
        self.lines.append(f"set {self.one('loadmult=1.3', 'genmult=0.7', 'year=4', 'allocationfactors=0.6')}")

    def text(self) -> str:
        return "\n".join([*self.lines, "set voltagebases=[24.9 12.47 4.16 0.48]", "calcvoltagebases", ""])


KINDS = [name.removeprefix("add_") for name in vars(Script) if name.startswith("add_")]


def random_script(seed: int, kinds=KINDS, extras: int = 10) -> str:
    script = Script(seed)
    script.add_line()
    for kind in script.random.choices(kinds, k=extras):
        getattr(script, f"add_{kind}")()
    script.add_load()
    return script.text()

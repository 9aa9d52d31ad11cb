"""The nine-bus 66 kV study against its reference values, which OpenDSS confirms."""

import io

import numpy as np
import pandas as pd
import pytest

import pfcore as pf
from tests.simple import (
    ABC,
    MOTOR,
    NO_WARNINGS,
    ROOT3,
    amperes,
    assert_balanced,
    close,
    sequence,
    volts,
    with_loads,
)

pytestmark = NO_WARNINGS

# Rating in A, Z1 in ohm, Z21 in ohm and degrees, and loading at the peak in per cent.
LINES = {
    "AB": (400, 9.2940 + 20.1777j, 0.5329, 55.13, 11.52),
    "AD": (400, 11.4090 + 24.4466j, 1.1090, 30.00, 39.21),
    "AF": (500, 9.9200 + 22.5090j, 1.3866, 30.00, 30.29),
    "BE": (400, 2.6310 + 5.3588j, 0.1534, -49.54, 50.96),
    "ED": (300, 13.0760 + 19.5452j, 1.5388, -90.00, 55.93),
    "FC": (400, 18.7050 + 35.2726j, 3.3420, 1.71, 25.83),
    "DG": (300, 11.2530 + 18.5684j, 0.7978, 30.00, 46.09),
    "CG": (400, 13.3900 + 23.4938j, 0.5699, 111.85, 7.08),
    "GH": (300, 13.4020 + 20.8365j, 1.3298, 30.00, 25.61),
    "HI": (300, 16.4730 + 21.9870j, 2.0665, -1.55, 5.65),
}
PEAK = """
bus     vuf       v1     angle    vuf_c     v1_c  vuf_wye    vuf_z
  A  0.0064  1.05000    0.0000   0.0141  1.05000   0.0175   0.0116
  B  0.1665  1.05000    1.3742   0.1374  1.05000   0.2014   0.1375
  C  1.0799  1.00000  -11.0375   0.9864  1.00000   1.4149   0.9099
  D  0.5051  1.00849   -5.5371   0.4878  1.01481   0.6845   0.4447
  E  0.2521  1.04329   -0.2894   0.2120  1.04505   0.3158   0.2067
  F  0.4076  1.02580   -5.1786   0.3347  1.02950   0.5352   0.3292
  G  0.9029  1.00018   -9.9439   0.8078  1.00996   1.2164   0.7483
  H  1.1956  0.98766  -12.7106   1.0257  1.00404   1.6020   0.9686
  I  1.3018  0.98365  -13.3762   1.1197  1.00228   1.7367   1.0586
"""
DAY = """
hour  load   vuf_h   vuf_i    v1_i       q_b     q_svc      q_c
   0  0.62  0.5811  0.6502  1.0389  -14.6175   -6.7583        0
   1  0.57  0.5122  0.5772  1.0456  -15.5094   -8.2266        0
   2  0.53  0.4571  0.5191  1.0511  -16.0000   -9.4152        0
   3  0.50  0.4156  0.4759  1.0571  -16.0000  -10.0000        0
   4  0.50  0.4156  0.4759  1.0571  -16.0000  -10.0000        0
   5  0.55  0.4852  0.5487  1.0483  -15.8618   -8.8071        0
   6  0.65  0.6236  0.6952  1.0348  -14.0745   -5.8653        0
   7  0.78  0.8186  0.9016  1.0166  -11.6513   -1.8852        0
   8  0.86  0.9481  1.0389  1.0049  -10.0999    0.6595        0
   9  0.88  0.9818  1.0747  1.0019   -9.7045    1.3079        0
  10  0.87  0.6710  0.7598  1.0051  -10.0357   -2.2984  -0.6895
  11  0.86  0.6577  0.7456  1.0066  -10.2267   -2.5331  -0.7599
  12  0.85  0.6445  0.7315  1.0080  -10.4170   -2.7669  -0.8301
  13  0.84  0.6314  0.7175  1.0095  -10.6066   -2.9999  -0.9000
  14  0.84  0.6314  0.7175  1.0095  -10.6066   -2.9999  -0.9000
  15  0.86  0.6577  0.7456  1.0066  -10.2267   -2.5331  -0.7599
  16  0.90  1.0160  1.1110  0.9990   -9.3060    1.9612        0
  17  0.96  1.1220  1.2235  0.9898   -8.0912    3.9526        0
  18  1.00  1.1956  1.3018  0.9836   -7.2648    5.3074        0
  19  0.98  1.1585  1.2623  0.9868   -7.6797    4.6272        0
  20  0.92  1.0508  1.1478  0.9959   -8.9043    2.6198        0
  21  0.84  0.9150  1.0038  1.0079  -10.4922    0.0161        0
  22  0.75  0.7719  0.8522  1.0208  -12.2210   -2.8202        0
  23  0.68  0.6670  0.7411  1.0306  -13.5256   -4.9630        0
"""


def table(text):
    return pd.read_csv(io.StringIO(text), sep=r"\s+", index_col=0)


@pytest.mark.parametrize("name", LINES)
def test_line_impedances_and_ratings(net, name):
    rating_a, z1_ohm, z21_ohm, z21_deg, _ = LINES[name]
    line = net[f"line.{name}"]
    source = pf.Source(name="grid", bus=line.from_bus, kv=66)
    drawn = pf.CurrentSource(name="load", bus=line.to_bus, current_a=-100)
    data = {"conductors": net.conductors, "poles": net.poles, "line_capacitance": False}
    alone = pf.solve(pf.Network(frequency_hz=50, sources=[source], lines=[line], current_sources=[drawn], **data))
    _, z1, z21 = sequence(66_000 / ROOT3 * ABC - volts(alone, line.to_bus)) / 100
    close([z1.real, z1.imag, abs(z21)], [z1_ohm.real, z1_ohm.imag, z21_ohm])
    close(np.angle(z21, deg=True), z21_deg, 0.005)
    close(alone.lines["loading_pct"], 100 * 100 / rating_a)


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_peak(net, method):
    peak, expected = pf.solve(net, method=method), table(PEAK)
    assert peak.method == method
    close(peak.buses[["vuf_pct", "v1_pu", "angle_deg"]], expected[["vuf", "v1", "angle"]])
    close(peak.machines[["p_mw", "q_mvar"]], [[31.4531, 0.2135], [34, -7.2648], [0, 0]])
    close([peak.svcs.loc["C", "q_rated_mvar"], peak.loss_mw], [5.3074, 4.3531])
    close(peak.lines["loading_pct"], [row[-1] for row in LINES.values()], 0.005)
    assert_balanced(peak)


def test_peak_under_other_modelling_choices(net):
    expected = table(PEAK)
    close(pf.solve(net.updated(line_capacitance=True)).buses[["vuf_pct", "v1_pu"]], expected[["vuf_c", "v1_c"]])
    close(pf.solve(with_loads(net, connection="wye")).buses["vuf_pct"], expected["vuf_wye"])
    close(pf.solve(with_loads(net, p_exponent=2, q_exponent=2)).buses["vuf_pct"], expected["vuf_z"])
    moved = pf.solve(net.updated(earth_model="full_carson")).buses["vuf_pct"] - pf.solve(net).buses["vuf_pct"]
    assert 1e-6 < moved.abs().max() < 1e-5


def test_unbalanced_loads(net):
    expected = [0.0517, 0.3471, 2.1715, 1.1561, 0.5313, 0.9427, 1.7046, 1.8661, 1.9805]
    close(pf.solve(net.variant("unbalanced_loads")).buses["vuf_pct"], expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "newton"])
def test_day(net, method):
    day, expected = pf.solve_profile(net, method=method), table(DAY)
    close(day.profile.to_frame()["daily"], expected["load"], 0)
    close(day.vuf_pct[["H", "I"]], expected[["vuf_h", "vuf_i"]])
    close(day.v1_pu["I"], expected["v1_i"])
    close(day.machines["q_mvar"][["B", "C"]], expected[["q_b", "q_c"]])
    close(day.svcs["q_rated_mvar"]["C"], expected["q_svc"])
    close(day.v1_pu.loc[2:4, ["B", "C"]], [[1.0507, 1], [1.0527, 1.0025], [1.0527, 1.0025]])

    def hours(flags):
        return {name: column.index[column].tolist() for name, column in flags.items() if column.any()}

    assert hours(day.machines["at_limit"]) == {"B": [2, 3, 4]}
    assert hours(day.svcs["at_limit"]) == {"C": [3, 4]}
    assert hours(day.vuf_pct > 1) == {"C": [17, 18, 19], "H": [*range(16, 21)], "I": [8, 9, *range(16, 22)]}
    assert hours(day.vuf_pct > 1.3) == {"I": [18]}


@pytest.mark.parametrize("line_capacitance", [False, True])
def test_a_transposed_network_has_no_unbalance(net, line_capacitance):
    transposed = net.transposed().updated(line_capacitance=line_capacitance)
    assert pf.solve(transposed).buses["vuf_pct"].max() < 1e-10


def test_rolling_every_line_leaves_the_unbalance_alone(net):
    rolled = net
    for name in LINES:
        rolled = rolled.rephased(name, "bca")
    before, after = pf.solve(net), pf.solve(rolled)
    close(after.buses["vuf_pct"], before.buses["vuf_pct"], 1e-7)
    close(np.abs(amperes(after, "line.FC", "F")), np.roll(np.abs(amperes(before, "line.FC", "F")), 1), 1e-5)


def test_a_motor_in_place_of_the_last_load(net):
    motor = pf.Motor(name="I", bus="I", p_mw=1.8, rating_mva=2.5, **MOTOR)
    solution = pf.solve(net.without("load.I").added(motor))
    close(solution.motors["slip"], 0.016556, 1e-6)
    close(solution.motors[["p_mw", "q_mvar"]], [[1.8, 1.0421]])
    close(solution.buses.loc[["H", "I"], "vuf_pct"], [1.0342, 1.0599])


def test_the_point_of_collapse(net):
    def scaled(factor):
        return net.updated(loads=[load.updated(p_mw=factor * load.p_mw) for load in net.loads])

    with pytest.warns(pf.PfcoreWarning, match="implausible"):
        close(pf.solve(scaled(1.70)).buses["v1_pu"].min(), 0.55, 0.005)
    with pytest.raises(pf.ConvergenceError, match="the voltage collapses") as caught:
        pf.solve(scaled(2))
    assert caught.value.bus == "I"
    assert 1.695 < 2 * caught.value.load_fraction < 1.72


def test_it_says_that_it_is_a_reconstruction(net):
    assert "reconstruction" in net.notes[0]
    assert "Paranavithana" in net.notes[0]

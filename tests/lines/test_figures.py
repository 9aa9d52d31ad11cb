import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from pfcore.lines import DistributedLoad, transfer_capacity, voltage_along_line
from pfcore.report.line_figures import plot_loss_along_line, plot_pole, plot_transfer_capacity, plot_voltage_along_line
from tests.lines.cases import LINE_35KV, kersting_pole

CAPACITY = transfer_capacity(LINE_35KV, [30, 5, 10], rated_kv=35, drop_pct=8, power_factor=0.95)
ALONG = voltage_along_line(0.4 + 0.4j, 10, [DistributedLoad(s_mva=5)], supply_kv=35)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plot", "subject", "label", "expected"),
    [
        (plot_transfer_capacity, CAPACITY, "As built", CAPACITY["capacity_mva"].sort_index()),
        (plot_voltage_along_line, ALONG, "Phasor", ALONG.table["v_kv"]),
        (plot_loss_along_line, ALONG, "In all", 1000 * ALONG.table["loss_mw"]),
        (plot_pole, kersting_pole(), "Earth wire", [7.62]),
    ],
)
def test_figures_show_the_results_with_units_and_keep_names_as_text(plot, subject, label, expected):
    ax = Figure().add_subplot()
    assert plot(subject, title=r"$\nonsense{$", ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    (line,) = (line for line in ax.lines if line.get_label().startswith(label))
    np.testing.assert_allclose(line.get_ydata(), expected)
    assert ax.get_xlabel().endswith("m)")
    assert ax.get_ylabel().endswith(")")

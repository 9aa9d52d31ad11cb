"""What four published readings do and do not show on the reconstructed 66 kV network, and what they mean for its cure.

The readings are from Paranavithana, Perera and Sutanto, AUPEC 2006. The network's base values are its peak.
"""

from pathlib import Path

import pandas as pd

import pfcore as pf

net = pf.read(Path(__file__).parents[1] / "networks" / "study66.toml")
readings = {"H": 2.0, "G": 1.8, "D": 1.2, "F": 1.0}

found = pf.diagnose(net, pd.Series(readings), vt_class=0.2)
print(*found.summary, sep="\n")
print(found.families.round(2).to_string())
print(found.buses[["modelled_pct", "estimated_pct", "low_pct", "high_pct"]].round(2))

# The paper also calls the unbalance at the supply negligible. That is a fifth reading.
found = pf.diagnose(net, pd.Series(readings | {"A": 0.1}), vt_class=0.2)
print("\nWith A at 0.1 %:", found.families.round(2).to_string(), sep="\n")
print(found.buses.loc[["C", "I"], ["modelled_pct", "estimated_pct", "low_pct", "high_pct"]].round(2))
print("Measure next:", *found.next_measurements.index[:2], sep="\n  ")


def worst_pct(network):
    return pf.solve(network).buses["vuf_pct"].max()


# The cure for the recorded network, tried on networks that agree with the meters.
print(f"\nAs recorded, FC acb takes {worst_pct(net):.2f} % to {worst_pct(net.rephased('FC', 'acb')):.2f} %.")
drawn = pd.DataFrame(
    [(worst_pct(each), worst_pct(each.rephased("FC", "acb"))) for each in found.networks(40)],
    columns=["before", "after"],
)
print(drawn.quantile([0.05, 0.5, 0.95]).round(2))
print(f"It helps in {(drawn.after < drawn.before).sum()} of 40 draws, and meets 1 % in {(drawn.after <= 1).sum()}.")

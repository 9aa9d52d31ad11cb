"""The cures for the 66 kV study at its peak, side by side, where a plan must also hold with line AB or CG out."""

from pathlib import Path

import pfcore as pf

net = pf.read(Path(__file__).parents[1] / "networks" / "study66.toml").updated(profile=None)

# These prices are made up. Give your own, or none.
costs = pf.Costs(rephasing=40, structures=60, capacitor=30, capacitor_per_mvar=25, statcom=400, currency="kEUR")
study = pf.study(net, firm=True, outages=["AB", "CG"], costs=costs, max_changes=2)

print(study.options[["kind", "plan", "cost", "worst_pct", "worst_in_outage_pct", "holds_in_outages"]].to_string())
print(study.options[["kind", "margin_pct", "margin_with_errors_pct"]].round(3))

best = study.option(study.recommended)
for description in best.changes["description"]:
    print(description)
pf.write(best.network, "cured.toml")
print("Saved cured.toml")

"""The result of a diagnosis."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from pfcore.display import notebook_html
from pfcore.errors import InputError, counted
from pfcore.network import Network
from pfcore.profile import Profile

SET_PROBABILITY = 0.9

_MAX_NAMED = 5
_FAMILY_WORDS = {
    "none": "only the usual errors",
    "loads": "all the loads",
    "load": "one load",
    "source": "upstream",
    "line": "a line's phasing",
    "connection": "a one-phase connection",
    "meter": "a meter's wiring",
    "other": "something else",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """Why the meters may read otherwise than the model, and what they say of the rest of the network."""

    hypotheses: pd.DataFrame
    """The explanations, likeliest first: `probability`, whether `in_set`, `description`, and what to `check`."""
    families: pd.Series
    """The probability that each kind of cause has a part. A pair counts for both of its kinds."""
    fits: bool
    """False if no explanation on the list accounts for the readings. The rest is then not to be relied on."""
    vuf_pct: pd.DataFrame
    """The estimate, step by bus: the mean over the draws."""
    spread_pct: pd.DataFrame
    """Its standard deviation over the draws. It is a spread, not a bound."""
    buses: pd.DataFrame
    """By bus, the mean and the peak VUF: modelled, estimated, and the 5th and 95th percentiles of the draws."""
    readings: pd.DataFrame
    """For each meter and time: `measured_pct`, `modelled_pct`, `calibrated_pct`, and whether it was `held_out`."""
    held_out: pd.DataFrame
    """By meter, the r.m.s. error on the readings that the fit did not see: `before_pct` and `after_pct`."""
    next_measurements: pd.DataFrame
    """Further measurements, best first, with the shares of the remaining doubt that each should remove."""
    network: Network
    """The most likely network, with the profile. Design a cure on `networks`, not on this one alone."""
    notes: tuple[str, ...]
    """What was assumed, and how the readings were used."""
    warnings: tuple[str, ...]
    """What deserves a look. Each was also issued as a `PfcoreWarning`."""
    _recorded: Network
    _draw: Callable[[int, Profile | None], list[Network]]
    """With this profile, or for None with the diagnosis's own."""

    @property
    def likely(self) -> tuple[str, ...]:
        """The smallest set of explanations that holds 90 % of the probability."""
        return tuple(self.hypotheses.index[self.hypotheses["in_set"]])

    def networks(self, n: int) -> list[Network]:
        """`n` networks that the readings allow, each explanation in its share. The same `n` gives the same ones.

        Example: `[solve(each).buses["vuf_pct"].max() for each in found.networks(20)]`
        """
        if not isinstance(n, numbers.Integral) or isinstance(n, bool) or n < 1:
            raise InputError(f'"n" must be a whole number, 1 or more (it is {n!r:.40})')
        return self._draw(int(n), None)

    @property
    def summary(self) -> tuple[str, ...]:
        """The findings, in sentences."""
        likely = self.hypotheses[self.hypotheses["in_set"]]
        named = [f"{row.description} ({100 * min(row.probability, 0.99):.0f} %)" for row in likely.itertuples()]
        if not self.fits:
            sentences = ["None of the explanations accounts for the readings, so no cause is named."]
        elif len(likely) == 1:
            sentences = [f"One explanation stands out: {named[0]}."]
        else:
            more = f"; and {len(named) - _MAX_NAMED} more" if len(named) > _MAX_NAMED else ""
            kinds = ", ".join(
                f"{_FAMILY_WORDS[kind]} {100 * p:.0f} %" for kind, p in self.families.items() if p >= 0.05
            )
            sentences = [
                f"The readings do not name one cause. It takes {len(named)} explanations to hold 90 %: "
                f"{'; '.join(named[:_MAX_NAMED])}{more}.",
                f"The chance that each kind has a part: {kinds}.",
            ]
        if self.fits and len(unmetered := self.buses[~self.buses["metered"]]):
            bus = unmetered.loc[unmetered["peak_pct"].idxmax()]
            sentences.append(
                f"Of the buses without a meter, {bus.name} is highest: it should peak at {bus['peak_pct']:.2f} % "
                f"(spread {bus['peak_low_pct']:.2f} to {bus['peak_high_pct']:.2f}), "
                f"where the model has {bus['modelled_peak_pct']:.2f} %."
            )
        if len(self.held_out):
            before, after = ((self.held_out[name] ** 2).mean() ** 0.5 for name in ("before_pct", "after_pct"))
            sentences.append(
                f"On readings that were held out, the r.m.s. error in VUF goes from {before:.2f} to {after:.2f} %. "
                "A good fit does not prove the cause."
            )
        if self.fits and len(self.next_measurements):
            aim = "settle the doubt" if len(likely) > 1 else "narrow the estimates"
            sentences.append(f"To {aim}, measure next {self.next_measurements.index[0]}.")
        return tuple(sentences)

    def __repr__(self) -> str:
        if not self.fits:
            return "<Diagnosis: no explanation fits>"
        first = f"{self.hypotheses.index[0]!r} at {100 * min(self.hypotheses['probability'].iloc[0], 0.99):.0f} %"
        return f"<Diagnosis: 90 % lies in {counted(len(self.likely), 'explanation')}; the first is {first}>"

    def _repr_html_(self) -> str:
        likely = self.hypotheses[self.hypotheses["in_set"]].drop(columns="in_set")
        return notebook_html(self, likely, (*self.summary, *self.warnings, *self.notes))

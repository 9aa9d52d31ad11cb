"""Judging results against limits on voltage unbalance."""

from pfcore.studies.verdicts.assessing import assess
from pfcore.studies.verdicts.assessment import (
    FAIL,
    PASS,
    UNKNOWN,
    Verdict,
    assess_case,
    ceilings_pct,
    exceeds,
    index_values,
    is_broken,
    rule_in_words,
    shares_of_limit,
)
from pfcore.studies.verdicts.judgement import Judgement, judge
from pfcore.studies.verdicts.named_limits import (
    LIMITS,
    LimitChoice,
    chosen_limits,
    limits_asked,
    limits_for,
    limits_in,
    names_outages,
)
from pfcore.studies.verdicts.places import Places

__all__ = [
    "FAIL",
    "LIMITS",
    "PASS",
    "UNKNOWN",
    "Judgement",
    "LimitChoice",
    "Places",
    "Verdict",
    "assess",
    "assess_case",
    "ceilings_pct",
    "chosen_limits",
    "exceeds",
    "index_values",
    "is_broken",
    "judge",
    "limits_asked",
    "limits_for",
    "limits_in",
    "names_outages",
    "rule_in_words",
    "shares_of_limit",
]

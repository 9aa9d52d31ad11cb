"""Judging results against limits on voltage unbalance."""

from pfcore.studies.verdicts.assessment import (
    FAIL,
    PASS,
    UNKNOWN,
    Places,
    Verdict,
    assess,
    exceeds,
    index_values,
    is_broken,
    limits_for,
    rule_in_words,
    shares_of_limit,
)
from pfcore.studies.verdicts.named_limits import LIMITS, LimitChoice, chosen_limits

__all__ = [
    "FAIL",
    "LIMITS",
    "PASS",
    "UNKNOWN",
    "LimitChoice",
    "Places",
    "Verdict",
    "assess",
    "chosen_limits",
    "exceeds",
    "index_values",
    "is_broken",
    "limits_for",
    "rule_in_words",
    "shares_of_limit",
]

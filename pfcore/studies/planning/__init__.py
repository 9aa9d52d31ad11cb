"""Compensators, transposition structures, headroom and emission limits, each confirmed by full power flows."""

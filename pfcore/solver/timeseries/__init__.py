"""Quasi-static time series: a power flow for each step of a profile."""

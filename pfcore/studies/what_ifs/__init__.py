"""Outages, random loads and measurements, and running many cases on many machines."""

"""pandapower: networks saved as JSON."""

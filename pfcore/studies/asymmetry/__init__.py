"""A network's departures from symmetry, each with a strength that is 0 when it is symmetric and 1 as built."""

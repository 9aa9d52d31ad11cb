"""How long `read_table` takes beside `pandas.read_csv`, on a year of 10-minute values in 300 columns.

Run `python benchmarks/tables.py`. Each figure is the least CPU time of three runs. pandas parses the times too.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pfcore as pf

STEPS, COLUMNS, RUNS = 52_560, 300, 3


def cpu_seconds(read, path, **options):
    times = []
    for _ in range(RUNS):
        start = time.process_time()
        read(path, **options)
        times.append(time.process_time() - start)
    return min(times)


def main():
    warnings.simplefilter("ignore")
    chance = np.random.default_rng(0)
    index = pd.date_range("2025-01-01", periods=STEPS, freq="10min", name="time")
    frame = pd.DataFrame(chance.uniform(1, 50, (STEPS, COLUMNS)).round(3), index).add_prefix("tag ")
    day_first = {"date_format": "%d.%m.%Y %H:%M", "sep": ";", "decimal": ","}
    cases = {
        "clean": (frame, {}, {}),
        "semicolons and decimal commas": (frame, day_first, {}),
        "1 cell in 100,000 blank": (frame.mask(chance.random(frame.shape) < 1e-5), {}, {"bad_data": "interpolate"}),
        "1 cell in 1,000 blank": (frame.mask(chance.random(frame.shape) < 1e-3), {}, {"bad_data": "interpolate"}),
    }
    print(f"{'File':32}{'pfcore s':>10}{'pandas s':>10}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "year.csv")
        for name, (table, form, options) in cases.items():
            table.to_csv(path, **form)
            ours = cpu_seconds(pf.read_table, path, **options)
            theirs = cpu_seconds(pd.read_csv, path, index_col=0, parse_dates=True, **form)
            print(f"{name:32}{ours:10.2f}{theirs:10.2f}{ours / theirs:7.2f}", flush=True)


if __name__ == "__main__":
    main()

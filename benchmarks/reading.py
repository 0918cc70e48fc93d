"""Reading ten minutes of a recording at 10 kHz from CSV, against pandas."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from contest import Contender, rows_of, take_turns
from workloads import timed

import neurocontrol as nc

SAMPLES = 6_000_000


def compare():
    """Return rows (workload, tool, ratio, detail)."""
    t, v = np.arange(SAMPLES) / 10, np.random.default_rng(0).normal(-65, 1, SAMPLES)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cell.csv"
        for name, values in {"3 decimals": v.round(3), "17 digits": v}.items():
            pd.DataFrame({"t": t, "V": values}).to_csv(path, index=False)
            turns = take_turns(
                [
                    Contender("neurocontrol", timed(lambda _: len(nc.Trace.read(path).t))),
                    Contender(f"pandas {pd.__version__}", timed(lambda _: len(pd.read_csv(path)))),
                ]
            )
            rows += rows_of(f"CSV, {name}", turns, lambda count: f"for {count:,} rows")
    return rows


if __name__ == "__main__":
    print(*compare(), sep="\n")

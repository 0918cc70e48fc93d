"""A peer's script reads one request, and answers with the time and result of each setting."""

import json
import sys
import time
from importlib.metadata import version

import numpy as np

REQUEST = json.load(sys.stdin)


def serve(package, prepare):
    """``prepare(setting)`` compiles, untimed, and returns the work to time.

    Settings run from the cheapest up, until one is accurate enough.
    The best of some repeats is kept, if they are quick.
    """
    rows = []
    for setting in REQUEST["settings"]:
        work, times = prepare(setting), []
        while len(times) < REQUEST.get("repeats", 1) and sum(times) < 1.5:
            start = time.perf_counter()
            result = work()
            times.append(time.perf_counter() - start)
        rows.append(
            {"setting": setting, "seconds": min(times), "result": np.asarray(result).tolist()}
        )
        if "exact" in REQUEST:
            exact = REQUEST["exact"][: len(result)]
            rows[-1]["error"] = float(
                np.median(np.abs(np.asarray(result)[: len(exact)] / exact - 1))
            )
            if rows[-1]["error"] <= REQUEST["accuracy"]:
                break
    print(json.dumps({"version": version(package), "rows": rows}))

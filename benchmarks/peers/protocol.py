"""A peer's script reads a request, and answers with the time and result of each setting."""

import functools
import json
import sys
import time
from importlib.metadata import version

import numpy as np

REQUEST = json.loads(sys.stdin.readline())


def timed(work):
    start = time.perf_counter()
    result = np.asarray(work())
    return time.perf_counter() - start, result


def serve(package, prepare):
    """``prepare(setting)`` compiles, untimed, and returns the work to time.

    Settings run from the cheapest up, until one is accurate enough.
    The best of some repeats is kept, if they are quick.
    """
    rows = []
    for setting in REQUEST["settings"]:
        work = prepare(setting)
        seconds, result = timed(work)
        row = {"setting": setting, "result": result.tolist()}
        if "exact" in REQUEST:
            exact = REQUEST["exact"][: len(result)]
            row["error"] = float(np.median(np.abs(result[: len(exact)] / exact - 1)))
        is_enough = row.get("error", np.inf) <= REQUEST.get("accuracy", 0)
        if (is_enough or "exact" not in REQUEST) and seconds < 2:
            for _ in range(REQUEST.get("repeats", 1) - 1):
                seconds = min(seconds, timed(work)[0])
        rows.append(row | {"seconds": seconds})
        if is_enough:
            break
    print(json.dumps({"version": version(package), "rows": rows}))


def stand_by(package, prepare):
    """Run the setting on each further line of input, so that tools can take turns.

    ``prepare`` is as for `serve`, and is called once for each setting.
    """
    prepared = functools.cache(lambda line: prepare(json.loads(line)))
    print(json.dumps(version(package)), flush=True)
    for line in sys.stdin:
        seconds, result = timed(prepared(line))
        print(json.dumps([seconds, result.tolist()]), flush=True)

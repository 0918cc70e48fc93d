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


def stand_by(package, prepare):
    """Run the setting on each further line of input, so that tools can take turns.

    ``prepare(setting)`` compiles, once and untimed, and returns the work to time.
    """
    prepared = functools.cache(lambda line: prepare(json.loads(line)))
    print(json.dumps(version(package)), flush=True)
    for line in sys.stdin:
        seconds, result = timed(prepared(line))
        print(json.dumps([seconds, result.tolist()]), flush=True)

"""Install the peers apart from the project, and run them, on one core."""

import contextlib
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
ENVIRONMENTS = HERE.parent / "build" / "peers"

# The environment and the pip arguments of each peer.
PEERS = {
    "heyoka": ("main", "--only-binary=heyoka heyoka"),
    "diffrax": ("main", "diffrax"),
    "control": ("main", "control"),
    "scipy": ("main", "scipy"),
    "numba": ("main", "numba"),
    "pynamicalsys": ("main", "pynamicalsys"),
    "jitcdde": ("main", "jitcdde sympy setuptools"),
    "neurocontrol": ("first", f"git+{HERE.parent.as_uri()}@187f1f8"),  # release 0.1.0
    "brian2": ("brian2", "brian2 numpy<2.3 setuptools"),  # it fails to import with NumPy 2.4
}


def use_one_core():
    """Pin this process and its children, where the system allows it."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def processor():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def rewrite_table(page, lines):
    """Put a table between the two marks of a page."""
    table = "\n".join(lines)
    print(table)
    before, _, after = page.read_text("utf-8").split("<!-- table -->")
    page.write_text(f"{before}<!-- table -->\n{table}\n<!-- table -->{after}", "utf-8")


def interpreter(peer):
    """Return the Python that has a peer, or None if it cannot be installed."""
    name, requirements = PEERS[peer]
    python = ENVIRONMENTS / name / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENTS / name], check=True)

    def works():
        command = [python, "-I", "-c", f"import {peer}"]
        return not subprocess.run(command, capture_output=True).returncode

    if works():
        return python
    subprocess.run([python, "-I", "-m", "pip", "install", "-q", *requirements.split()])
    return python if works() else None


@contextlib.contextmanager
def standing_by(peer, workload, parameters):
    """Keep a peer's script alive, and yield its version and run(setting) → (seconds, result)."""
    script = HERE / "peers" / f"{workload.lower()}_with_{peer}.py"
    script = script if script.exists() else script.with_name(f"with_{peer}.py")
    command = [interpreter(peer), "-E", script]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:

        def exchange(message):
            print(json.dumps(message), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError(f"{script.name} ended without an answer: see its error above.")
            return json.loads(answer)

        yield exchange({"workload": workload, "parameters": parameters}), exchange

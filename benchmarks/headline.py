"""Measure one column of docs/performance.md, and rewrite its table and its figure."""

import datetime
import json
import platform

import ensembles
import matplotlib.pyplot as plt
import numpy as np
import one_run
import waits
import white_noise
from harness import HERE, processor, rewrite_table, use_one_core

from neurocontrol.kernel.simd.width import HAS_AVX512
from neurocontrol.plotting.style import COLOURS

PAGE, STORE = HERE.parent / "docs" / "performance.md", HERE / "headline.json"
WORK = {
    "W1": "A study of Hindmarsh–Rose under MEC",
    "W2": "A study of Hodgkin–Huxley under MEC",
    "W3": "A study under white noise",
    "One run": "One recorded run",
}
TOOLS = {"heyoka": "heyoka", "numba": "a numba loop", "scipy": "SciPy"}


def measure():
    """Return our times, each other tool's time over ours, and the settings behind them."""
    rows = ensembles.compare("W1", TOOLS, orders=(5,))[0]
    rows += ensembles.compare("W2", ["heyoka"], orders=(5,))[0]
    rows += white_noise.compare(["numba"]) + one_run.compare()
    times, ratios = {}, {}
    for work, tool, ratio, detail in rows:
        if tool == "neurocontrol":
            times[WORK[work]] = detail.partition(" by ")[0]
        elif ratio:
            ratios.setdefault(WORK[work], {})[TOOLS[tool.split()[0]]] = round(ratio, 3)
    times["The Lyapunov spectrum of a stiff system"] = f"{waits.stiff_spectrum():.2f} s"
    for name, words in (("events", "with resets"), ("Kalman", "under `Kalman`")):
        cold, warm = waits.first_calls(name)
        times[f"The first run of a new model {words}"] = f"{warm:.1f} s"
        times[f"The same with an empty cache, {words}"] = f"{cold:.1f} s"
    details = [f"{work}, {tool}: {detail}" for work, tool, _, detail in rows]
    machine = f"{processor()}, {datetime.date.today():%B %Y}"
    return {"machine": machine, "times": times, "ratios": ratios, "details": details}


def cell(column, work):
    ratios = column["ratios"].get(work, {}).items()
    shown = (f"{r:,.0f}× {tool}" if r >= 10 else f"{r:.2g}× {tool}" for tool, r in ratios)
    return ", ".join([column["times"][work], *shown])


def plot(columns):
    first = next(iter(columns.values()))["ratios"]
    pairs = [(work, tool) for work, tools in first.items() for tool in tools]
    figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
    for i, (name, column) in enumerate(columns.items()):
        ratios = np.array([column["ratios"][work].get(tool, np.nan) for work, tool in pairs])
        places = np.arange(len(pairs)) + 0.8 * (i + 0.5) / len(columns) - 0.4
        ax.barh(places, ratios - 1, 0.8 / len(columns), 1, color=COLOURS[i], label=name)
    ax.set_yticks(range(len(pairs)), [f"{work}, against {tool}" for work, tool in pairs])
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(xscale="log", xlabel="the other tool's time over ours", ylim=(len(pairs) - 0.5, -0.5))
    ax.legend(frameon=False)
    figure.savefig(PAGE.with_name("speed.png"), dpi=90)


def main():
    use_one_core()
    is_arm = platform.machine() in ("arm64", "aarch64")
    columns = json.loads(STORE.read_text("utf-8")) if STORE.exists() else {}
    columns["AVX-512" if HAS_AVX512 else "NEON" if is_arm else "AVX2"] = latest = measure()
    STORE.write_text(json.dumps(columns, indent=1, ensure_ascii=False) + "\n", "utf-8")
    lines = [f"| Work | {' | '.join(columns)} |", "| --- " * (len(columns) + 1) + "|"]
    for work in latest["times"]:
        lines.append(f"| {work} | {' | '.join(cell(each, work) for each in columns.values())} |")
    lines.append(f"| Measured on | {' | '.join(each['machine'] for each in columns.values())} |")
    rewrite_table(PAGE, lines)
    plot(columns)


if __name__ == "__main__":
    main()

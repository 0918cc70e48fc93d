"""Run every benchmark, and write the table and the plot of benchmarks/README.md."""

import datetime
import subprocess
import sys

import cores
import defaults
import delays
import diagram
import ensembles
import matplotlib.pyplot as plt
import measures
import networks
import populations
import proofs
import python_laws
import reading
import spectra
import startup
import stiff_and_spiking
import white_noise
from harness import HERE, processor, rewrite_table, use_one_core

from neurocontrol.plotting.style import COLOURS

PAGE = HERE / "README.md"


def plot(curves):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for (name, tools), ax in zip(curves.items(), axes, strict=True):
        for (tool, points), colour in zip(tools.items(), COLOURS, strict=False):
            ax.loglog(*zip(*points, strict=True), ".-", color=colour, label=tool)
        ax.axvline(ensembles.WORKLOADS[name]["accuracy"], color="grey", linestyle=":")
        ax.set(title=name, xlabel="median relative error of ise", ylabel="seconds a trial")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(PAGE.with_name("work_precision.png"), dpi=90)


def main():
    subprocess.run([sys.executable, HERE / "scaling.py"], check=True)  # before giving up a core
    rows, curves = cores.compare() + reading.compare(), {}
    use_one_core()
    for name in ensembles.WORKLOADS:
        found, curves[name] = ensembles.compare(name)
        rows += found
        print(*found, sep="\n")
    for name in defaults.WORKLOADS:
        rows += (found := defaults.compare(name))
        print(*found, sep="\n")
    for compare in (white_noise.compare, spectra.compare, networks.compare, startup.compare):
        rows += (found := compare())
        print(*found, sep="\n")
    for name in stiff_and_spiking.WORKLOADS:
        rows += (found := stiff_and_spiking.compare(name))
        print(*found, sep="\n")
    rows += delays.compare() + measures.compare() + python_laws.compare() + populations.compare()
    rows += proofs.compare() + diagram.compare()
    networks.scaling()
    plot({name: curves[name] for name in ("W1", "W2")})
    lines = [f"{processor()}, one core, {datetime.date.today():%B %Y}.\n"]
    lines += ["| Work | Tool | Its time over ours | Detail |", "| --- | --- | --- | --- |"]
    for work, tool, ratio, detail in rows:
        shown = "" if ratio is None else f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}"
        lines.append(f"| {work} | {tool} | {shown} | {detail} |")
    rewrite_table(PAGE, lines)


if __name__ == "__main__":
    main()

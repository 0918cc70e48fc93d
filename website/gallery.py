"""Run the examples, and write a page for each with its figures, its output and its code."""

import ast
import hashlib
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "build" / "examples"
# In full these take minutes each, so the gallery runs them with --quick.
LONG = {"corson_figures", "kanazawa_weights", "puebla_proved", "van_kan_figures"}
GROUPS = {
    "First steps": {
        "demo": "Synchronise two chaotic neurons",
        "own_neuron": "A neuron of your own",
        "fi_curve": "An f–I curve",
        "test_my_controller": "Tests for a controller",
    },
    "Designing a law": {
        "compare_controllers": "Three laws compared",
        "tune_mec": "Tuning an observer under noise",
        "lqr_design": "A gain from python-control",
        "mpc_and_lqr": "Predictive control under a limit",
        "voltage_only": "Synchrony from the voltage alone",
        "anti_synchronisation": "Anti-synchronisation",
        "spike_jitter": "Holding spike times under noise",
    },
    "Switching and pulses": {
        "relay_and_layer": "A relay and its boundary layer",
        "event_triggered": "Event-triggered control",
        "biphasic_gap": "Biphasic pulses",
    },
    "Cycles and phase": {
        "spike_timing": "Timing a spike with least effort",
        "washout_diagram": "Moving a Hopf point",
    },
    "Networks and delays": {
        "pinning": "Pinning a small world",
        "delay_coupled_pair": "A pair with a delay",
        "desynchronising_map": "Desynchronising a population",
        "stimulation_compared": "Three kinds of stimulation",
    },
    "The papers": {
        "puebla": "Puebla et al.: both case studies",
        "puebla_three_neurons": "Puebla et al.: three neurons",
        "puebla_proved": "Puebla et al.: the proofs",
        "nguyen_figures": "Nguyen: the dynamics",
        "nguyen_feedback": "Nguyen: the feedback",
        "van_kan_coupling": "Van Kan et al.: the coupling",
        "van_kan_figures": "Van Kan et al.: the exponents",
        "corson_figures": "Corson et al.: burst synchrony",
        "kanazawa_weights": "Kanazawa et al.: evolving weights",
    },
}


def titles():
    """Return every example's title by its name; one that no group lists is an error."""
    found = {name: title for group in GROUPS.values() for name, title in group.items()}
    for path in (ROOT / "examples").glob("*.py"):
        if path.stem not in found:
            sys.exit(f"{path.name} has no title: add it to GROUPS in {Path(__file__).name}.")
    return found


def result_of(name, *, full=False):
    """Return the folder with an example's figures and output.txt, running it if they are stale."""
    flags = ["--quick"] if name in LONG and not full else []
    script, folder = ROOT / "examples" / f"{name}.py", RESULTS / "".join([name, *flags])
    library = [
        p for top in ("neurocontrol", "plants", "controllers") for p in (ROOT / top).rglob("*.py")
    ]
    digest = hashlib.sha256(
        b"".join(p.read_bytes() for p in [script, *sorted(library)])
    ).hexdigest()
    if not (folder / digest).exists():
        print(f"Running {script.name}", flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
        with (folder / "output.txt").open("wb") as output:
            if not name.startswith("test_"):  # that one is shown as code alone
                command = [sys.executable, script, *flags]
                subprocess.run(command, cwd=folder, env=environment, stdout=output, check=True)
        (folder / digest).touch()
    return folder


def _page(name, title, folder):
    code = (ROOT / "examples" / f"{name}.py").read_text("utf-8")
    module = ast.parse(code)
    body = "\n".join(code.splitlines()[module.body[0].end_lineno :]).strip()
    parts = [f"# {title}", ast.get_docstring(module).replace("*", r"\*")]
    if name in LONG:
        parts.append(
            "This is the run with `--quick`. [The papers](../papers.md) has the full results."
        )
    parts += [f"![{title}]({name}/{figure.name})" for figure in sorted(folder.glob("*.png"))]
    if printed := (folder / "output.txt").read_text("utf-8").rstrip():
        parts += ["## What it prints", f"```text\n{printed}\n```"]
    parts += ["## The code", f"This is `examples/{name}.py`.", f"```python\n{body}\n```"]
    return "\n\n".join(parts) + "\n"


def write(target):
    """Write the gallery's pages into a folder."""
    named = titles()
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        folders = dict(zip(named, pool.map(result_of, named), strict=True))
    index = ["# Gallery", "Each example is a script in `examples/`, shown with what it computes."]
    for group, members in GROUPS.items():
        index += [f"## {group}", "```{container} gallery"]
        for name, title in members.items():
            shutil.copytree(folders[name], target / name)
            (target / f"{name}.md").write_text(_page(name, title, folders[name]), "utf-8")
            figures = sorted(folders[name].glob("*.png"))[:1]
            picture = "".join(f"![]({name}/{figure.name})" for figure in figures)
            index.append(f"[{picture}{title}]({name}.md)")
        index.append("```")
    index.append("```{toctree}\n:hidden:\n\n" + "\n".join(named) + "\n```")
    (target / "index.md").write_text("\n\n".join(index) + "\n", "utf-8")

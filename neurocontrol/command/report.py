"""One self-contained HTML page about a result."""

import base64
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import matplotlib.pyplot as plt
import numpy as np

from neurocontrol.command.export import event_counts
from neurocontrol.command.requirements import Outcome
from neurocontrol.command.typesetting import terms_of
from neurocontrol.errors import DivergenceError
from neurocontrol.execution.store.description import holds_stand_in
from neurocontrol.failures import causes_in, failure_name, worded
from neurocontrol.model.components.plant import neuron_of
from neurocontrol.model.networks.network import network_of
from neurocontrol.model.values.immutable import shown_fields
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.studies.run import Run
from neurocontrol.studies.study import (
    Study,
    grid_columns,
    measure_meanings,
    spread_table,
    study_details,
    study_units,
)
from neurocontrol.summaries import cell
from neurocontrol.trials.dataset import setting_of
from neurocontrol.trials.metrics import badness, meanings_of
from neurocontrol.trials.trajectory import run_details

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORST, _MOST_ROWS, _MOST_MEASURE_FIGURES = 5, 60, 8
Grid = tuple[Sequence[str], Sequence[Sequence[object]]]  # a header, and rows


def report(
    result: Run | Study,
    title: str,
    file: str,
    outcomes: Sequence[Outcome] = (),
    failure: str = "",
    proof: Certificate | None = None,
) -> str:
    """Return the page; ``file`` is the name of the saved result. The template escapes all text."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = cell
    environment.filters["number"] = lambda x: f"{x:.15g}".replace("-", "−").replace("inf", "∞")
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    is_own = '"type": "custom"' in result.to_xarray().attrs["system"]
    replay = f"result = nc.load({file!r}{', system=system' if is_own else ''})"
    if isinstance(result, Study):
        worst = _worst(result)
        replay += f"\nrun = result.replay({worst[0] if result.over else worst[0][0]})\nrun.plot()"
        tables = {"Results": _spread(result), "Worst trials": _trials(result, worst)}
        if meanings := measure_meanings(result):
            units = study_units(result)
            rows = [(name, units.get(name, ""), text) for name, text in meanings.items()]
            tables["Measures"] = ("measure", "unit", "meaning"), rows
    else:
        replay += "\nrun = nc.simulate(result.system, result.duration, solver=result.solver,"
        band = getattr(run_details(result).metrics, "band", None)
        replay += f"\n                  seed={result.seed}, trial={result.trial}, band={band})"
        tables = _run_tables(result) | _switching_tables(result)
    verdict, good = _verdict(result, failure)
    details = study_details(result) if isinstance(result, Study) else run_details(result)
    origin = setting_of(result, details.origin, details.equations).origin
    versions = [*origin.get("earlier_versions", "").split(), origin["library_version"]]
    return template.render(
        title=title,
        verdict=verdict,
        good=all(outcome.met for outcome in outcomes) if outcomes and not failure else good,
        outcomes=outcomes,
        proof=proof,
        terms=[] if proof is None else terms_of(proof.V),
        figures=list(_figures(result)),
        tables=tables,
        parts=_parts(result),
        equations=origin["equations"],
        replay=replay,
        is_own=is_own,
        version=" and ".join(versions),
    )


def _verdict(result: Run | Study, failure: str) -> tuple[str, bool | None]:
    """Return a sentence, and whether it is good news; None if that depends on the reader."""
    if isinstance(result, Study) and "converged" not in result:
        failures = worded(study_details(result).causes)
        return f"{result['diverged'].size:,} trials were measured; {failures}.", None
    if isinstance(result, Study):
        diverged, rate = worded(study_details(result).causes), np.asarray(result.success_rate)
        within = f"converge within {result.band:g}"
        if result.over:
            span = (
                f"From {rate.min():.1%} to {rate.max():.1%} of the trials at {rate.size:,} points"
            )
            return f"{span} {within}; {diverged}.", None
        low, high = result.success_interval()
        interval = f"95 % interval {low:.1%} to {high:.1%}"
        return f"{rate:.1%} of {result.trials:,} trials {within} ({interval}); {diverged}.", None
    if result.diverged:
        return (
            failure or f"The run did not finish: it stopped after t = {result.t.max(initial=0):g}.",
            False,
        )
    metrics = run_details(result).metrics
    if metrics is None:
        return f"The neuron fired {len(result.spikes):,} spikes.", None
    what = "The error" if hasattr(metrics, "ise") else "The distance between the outputs"
    if metrics.converged:
        return f"{what} settles within {metrics.band:g} after {metrics.settling_time:.4g}.", True
    return (
        f"{what} does not settle within {metrics.band:g}: it reaches {metrics.steady_peak:.3g}.",
        False,
    )


def _parts(result: Run | Study) -> list[tuple[str, str]]:
    system = result.system
    parts = {"plant": system} if neuron_of(system) is system else shown_fields(system)
    settings = {"duration": result.duration, "solver": result.solver, "seed": result.seed}
    return [(name, repr(value)) for name, value in (parts | settings).items()]


def _run_tables(run: Run) -> dict[str, Grid]:
    scores, units = run_details(run).metrics, run.units
    if scores is None:
        return {}
    rows = [(n, scores[n], units.get(n, ""), text) for n, text in meanings_of(type(scores)).items()]
    tables: dict[str, Grid] = {
        "Results": (("metric", "value", "unit", "meaning"), [r for r in rows if r[1] is not None])
    }
    if (network := network_of(run.system)) and "node.ise" in run_details(run).extras:
        each, names = run.node_metrics, ("steady_peak", "ise", "effort")
        order = np.argsort(-each["steady_peak"])[:_WORST]
        worst = [(str(network.nodes[i]), *(each[name][i] for name in names)) for i in order]
        tables["Worst nodes"] = ("node", *names), worst
    return tables


def _switching_tables(run: Run) -> dict[str, Grid]:
    tables: dict[str, Grid] = {}
    if counts := event_counts(run):
        tables["Events"] = ("event", "times fired"), [(k, int(n.sum())) for k, n in counts.items()]
    details = run_details(run)
    if details.metrics is None and "slid" in details.extras:  # a loop has it among its metrics
        row = "sliding_time", details.extras["slid"][0], run.units.get("t", "")
        tables["Sliding along a switching surface"] = ("metric", "value", "unit"), [row]
    return tables


def _spread(study: Study) -> Grid:
    if study.over:
        columns = grid_columns(study)
        rows = list(zip(*(np.ravel(v)[:_MOST_ROWS] for v in columns.values()), strict=True))
        more = study["diverged"].size // study.trials - len(rows)
        return list(columns), rows + [(f"and {more:,} more",)] * (more > 0)
    return spread_table(study)


def _worst(study: Study) -> list[tuple[int, ...]]:
    details = study_details(study)
    peaks = (
        study["steady_peak"]
        if "steady_peak" in study
        else badness(details.columns, details.metrics[0])
    )
    order = np.lexsort((~study["diverged"].ravel(), -peaks.ravel()))[:_WORST]
    return [tuple(map(int, np.unravel_index(place, peaks.shape))) for place in order]


def _trials(study: Study, worst: list[tuple[int, ...]]) -> Grid:
    drawn = [
        name for name in study_details(study).drawn if name not in study_details(study).per_node
    ]
    scores = "steady_peak", study_details(study).metrics[0], *study_details(study).measures
    names = list(dict.fromkeys([*study.over, *(name for name in scores if name in study), *drawn]))
    rows = [
        (", ".join(map(str, i)), _outcome(study, i), *(study[name][i] for name in names))
        for i in worst
    ]
    return ("index", "outcome", *names), rows


def _outcome(study: Study, index: tuple[int, ...]) -> str:
    flags = {name: study[name][index][None] for name in ("diverged", "gave_up") if name in study}
    return failure_name(causes_in(flags)) if study["diverged"][index] else "finished"


def _figures(result: Run | Study) -> Iterator[tuple[str, str]]:
    if isinstance(result, Run):
        if len(result.t) > 1 or network_of(result.system):
            yield "The run", _encoded(result.plot())
        if len(run_details(result).extras.get("updates", ())):
            yield "The weights", _encoded(result.weights.plot())
        return
    if len(result.over) <= 2:
        if "converged" in result:
            yield "All trials", _encoded(result.plot())
        for name in list(study_details(result).measures)[:_MOST_MEASURE_FIGURES]:
            yield f"The measure {name}", _encoded(result.plot(name))
    if not holds_stand_in(result.system):
        try:
            run = result.replay(_worst(result)[0])
        except DivergenceError as error:
            run = error.run
        if len(run.t) > 1:
            yield "The worst trial", _encoded(run.plot())


def _encoded(figure: "Figure") -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=120, bbox_inches="tight", metadata={"Software": None})
    plt.close(figure)
    return base64.b64encode(data.getvalue()).decode()

"""A result's numbers for other programs: CSV for spreadsheets, and JSON for scripts."""

import csv
import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from neurocontrol.command.requirements import Outcome
from neurocontrol.model.networks.network import network_of
from neurocontrol.studies.run import Run
from neurocontrol.studies.study import Study, study_details
from neurocontrol.trials.trajectory import run_details


def _metrics(run: Run) -> dict[str, float]:
    scores = run_details(run).metrics
    found = dict(vars(scores)) if scores else {}
    if found.get("sliding_time") is None:  # a plant has no metrics, and may slide all the same
        found.pop("sliding_time", None)
        if "slid" in (extras := run_details(run).extras):
            found["sliding_time"] = float(extras["slid"][0])
    return found


def event_counts(run: Run) -> dict[str, np.ndarray]:
    """Return how often each event fired; in a network, for each node unless all share it."""
    return {
        name: np.array(list(map(len, times)) if isinstance(times, list) else len(times))
        for name, times in run.events.items()
    }


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    is_live = isinstance(cell, str) and (
        cell.lstrip().startswith(tuple("=+-@")) or cell[:1] in "\t\r"
    )
    return f"'{cell}" if is_live and cell else cell


def metrics_csv(result: Run | Study) -> str:
    """Return a row for each trial of a study; for a run, one row, or one for each node."""
    columns: dict[str, Any]
    if isinstance(result, Study):
        frame = result.to_pandas()
        frame = frame.rename(columns={path: f"drawn.{path}" for path in result.over}).reset_index()
        columns = {name: frame[name].to_numpy() for name in frame}
    else:
        network, scores = (
            network_of(result.system),
            _metrics(result),
        )
        trains = result.spikes if network else [result.spikes]
        columns = {"node": list(map(str, network.nodes))} if network else {}
        columns["spikes"] = list(map(len, trains))
        columns |= {f"events.{name}": count for name, count in event_counts(result).items()}
        columns |= {name: value for name, value in scores.items() if value is not None}
        columns |= {
            k: v for k, v in run_details(result).extras.items() if k.startswith("node.")
        } | dict(result.drawn)
        columns = {
            k: v if isinstance(v, list) else np.broadcast_to(v, len(trains))
            for k, v in columns.items()
        }
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_inert, columns))
    rows = zip(
        *(map(_inert, v) if isinstance(v, list) else v.tolist() for v in columns.values()),
        strict=True,
    )
    writer.writerows(rows)
    return text.getvalue()


def plain(value: object) -> object:
    """Return data that strict JSON can hold: what is infinite or undefined becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary(result: Run | Study, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Return the main figures."""
    data: dict[str, Any] = {"duration": result.duration, "seed": result.seed}
    if isinstance(result, Run):
        data |= {"kind": "run", "diverged": result.diverged}
        data["metrics"] = _metrics(result)
        if counts := event_counts(result):
            data["events"] = {name: count.sum() for name, count in counts.items()}
    else:
        data |= {"kind": "sweep" if result.over else "study", "over": result.over}
        data |= {"trials": result.trials, "worst": result.worst()}
        if "converged" in result:
            data |= {"band": result.band, "success_rate": result.success_rate}
            data["success_interval"] = result.success_interval()
        if measures := study_details(result).measures:
            data["measures"] = measures
        data["diverged"] = result["diverged"].sum(axis=-1)
        data["gave_up"] = result["gave_up"].sum(axis=-1)
        data["median"] = {
            n: result.quantile(n, 0.5) for n in study_details(result).metrics if n != "converged"
        }
    return data | {"requirements": [outcome._asdict() for outcome in outcomes]}

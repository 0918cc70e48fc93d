"""Izhikevich's classification of bursts, by the fast subsystem's bifurcations that bound them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from neurocontrol.analysis.bifurcations.branches import special_states
from neurocontrol.analysis.orbits.diagram import CycleBranches
from neurocontrol.spikes.bursts import bursts
from neurocontrol.studies.run import Run

_ENDINGS = {"fold": "fold cycle", "Hopf": "Hopf", "circle": "circle", "homoclinic": "homoclinic"}
_AT_THE_FOLD = 1e-3  # of the range
_PAUSE = 4.0  # times the shortest interval


@dataclass(frozen=True)
class Cycles:
    """The family of stable cycles around one value. Its first and last rows are its two ends."""

    values: np.ndarray
    low: np.ndarray
    high: np.ndarray
    period: np.ndarray


@dataclass(frozen=True)
class Rhythm:
    """Telling instants of a run, as numbers of its samples."""

    levels: np.ndarray  # of the slow state, at every sample
    output: np.ndarray
    spikes: np.ndarray  # some of one burst, or of tonic firing, the latest first
    silence: np.ndarray  # some late in the pause after that burst; none if there are no bursts
    direction: int  # in which the slow state moves as spiking ends

    @classmethod
    def of(cls, run: Run, levels: np.ndarray, output: np.ndarray, rates: np.ndarray) -> "Rhythm":
        """Pick them; ``rates`` are the slow state's."""
        spikes, found = np.searchsorted(run.t, run.spikes), bursts(run.spikes)
        gaps = np.diff(run.spikes)
        if not len(found) and len(gaps) and gaps.max() > _PAUSE * gaps.min():
            # In chaotic bursting the long and the short intervals have no clear gap between them.
            found = bursts(run.spikes, min_ratio=1)
        whole = np.flatnonzero(found.ends < run.spikes.max(initial=0))  # another spike follows
        silence, drift = np.zeros(0, int), rates[output > np.median(output)].sum()
        if len(whole):
            longest = whole[::-1][found.sizes[whole][::-1].argmax()]
            first, last = np.searchsorted(run.spikes, [found.starts[longest], found.ends[longest]])
            silence = np.linspace(spikes[last], spikes[last + 1], 11).astype(int)[6:-1]
            spikes, drift = (
                spikes[first : last + 1],
                np.diff(levels[spikes[last - 1 : last + 1]])[0],
            )
        chosen = spikes[len(spikes) * np.arange(3, -1, -1) // 4] if len(spikes) > 1 else spikes[:0]
        return cls(levels, output, chosen, silence, 1 if drift >= 0 else -1)

    def explained(
        self, cycles: CycleBranches, states: Mapping[str, np.ndarray]
    ) -> tuple[Cycles | None, float | None, str | None]:
        """Return the spiking cycle, where it ends, and the kind of burst."""
        rows = self._spiking(cycles)
        if rows is None:
            return None, None, None
        cycle = Cycles(
            cycles.values[rows], cycles.low[rows], cycles.high[rows], cycles.periods[rows]
        )
        last = rows[-1 if self.direction > 0 else 0]
        end = float(cycles.values[last]) if cycles.kinds[last] else None
        ending = _ENDINGS.get(cycles.kinds[last])
        if not (ending and len(self.silence)):
            return cycle, end, None
        quiet = {name: values[self.silence] for name, values in states.items()}
        onset = _onset(cycles, quiet, self.levels[self.silence])
        return cycle, end, onset and f"{onset}/{ending}"

    def _spiking(self, cycles: CycleBranches) -> np.ndarray | None:
        """Return the rows, by rising value, of the stable cycles nearest to the late spikes."""
        values = cycles.values
        stretches = [
            rows if values[rows[0]] < values[rows[-1]] else rows[::-1]
            for rows in _stable_stretches(cycles.stable, cycles.branch)
        ]
        for level, peak in zip(self.levels[self.spikes], self.output[self.spikes], strict=True):
            if around := [
                rows for rows in stretches if values[rows[0]] <= level <= values[rows[-1]]
            ]:
                heights = [np.interp(level, values[rows], cycles.high[rows]) for rows in around]
                return around[np.abs(np.array(heights) - peak).argmin()]
        return None


def _stable_stretches(stable: np.ndarray, branch: np.ndarray) -> list[np.ndarray]:
    cuts = np.flatnonzero(np.diff(stable) | (np.diff(branch) != 0)) + 1
    return [rows for rows in np.split(np.arange(len(stable)), cuts) if stable[rows].any()]


def _onset(
    cycles: CycleBranches, states: Mapping[str, np.ndarray], levels: np.ndarray
) -> str | None:
    """Name what ends the rest that a motion follows, from some samples late in a silence."""
    rests = cycles.equilibria
    if rests is None or not rests.stable.any():
        return None
    points = np.column_stack([*(rests[name] for name in states), rests.values])
    scale = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), np.inf)
    start = np.array([*(values[0] for values in states.values()), levels[0]])
    distances = np.linalg.norm((points - start) / scale, axis=1)
    nearest = np.where(rests.stable, distances, np.inf).argmin()
    rows = next(rows for rows in _stable_stretches(rests.stable, rests.branch) if nearest in rows)
    last = rows[(np.sign(levels[-1] - levels[0]) * rests.values[rows]).argmax()]
    reach = np.linalg.norm(
        np.diff(points[max(last - 1, 0) : last + 2], axis=0) / scale, axis=1
    ).max()
    hopfs = ["subHopf" if each == "subcritical" else "Hopf" for each in rests.criticality]
    circles = cycles.values[cycles.kinds == "circle"]
    folds = [
        "circle" if (np.abs(circles - value) < _AT_THE_FOLD * scale[-1]).any() else "fold"
        for value in rests.folds
    ]
    special = np.vstack([special_states(rests, "Hopf"), special_states(rests, "fold")])
    gaps = np.linalg.norm((special - points[last]) / scale, axis=1)
    return [*hopfs, *folds][gaps.argmin()] if (gaps < 2 * reach).any() else None

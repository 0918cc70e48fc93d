"""Find a cycle by simulation and close returns, then correct it; or tell what happens instead."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from neurocontrol.analysis.orbits.flow import MOST_STEPS, Flow, Pieces
from neurocontrol.analysis.orbits.mesh import calmest, remeshed, samples_of, sizes_of, units_for
from neurocontrol.analysis.orbits.shooting import SLIDES, Orbit, corrected
from neurocontrol.kernel.frame import TOO_SLOW
from neurocontrol.numerics.eigenvalues import Eigenvalues

NEUTRAL = 1e-6  # a multiplier this near the unit circle neither attracts nor repels
_FIRST_WINDOW = 30  # in the shortest time constants at the start
_ROUNDS, _GROWTH = 30, 4  # how many windows are tried, each so many times the last
_LONGEST = 4000  # of a window's path, in swings: about a thousand spikes
_DENSITY, _FEWEST = 80, 4000  # samples for each swing, and in a window
_RETURNS = 0.01  # of a swing: how near a motion must come to an earlier state
_SAME_POINT = 1e-5  # of a swing: an orbit that returns this near its start has gone round
_AT_REST, _NUDGE = 1e-6, 1e-5  # of the states' sizes
_CHAOTIC = 8.0  # e-foldings of a perturbation in each half of a window; shear alone gives fewer


class NoCycleError(ValueError):
    """The motion leads to no isolated, stable cycle."""


def settled(flow: Flow, start: np.ndarray, value: float, steps: int) -> Orbit:
    """Return the stable cycle to which a start leads, within about so many steps of the solver."""
    field, (sizes, _) = flow.field, flow.field.sizes(start, value)
    slopes = np.nan_to_num(field.jacobian(start, value)[:, :-1])
    pace = max(np.abs(np.linalg.eigvals(slopes)).max(), np.abs(field(start, value) / sizes).max())
    window, wait, count = _FIRST_WINDOW / (pace if 0 < pace < np.inf else 1.0), 0.0, _FEWEST
    nudges = np.random.default_rng(0)
    verdict: Callable[[], str] | None = None
    for _ in range(_ROUNDS):
        shares = (wait + np.linspace(0, window, count)) / (wait + window)
        run = flow.integrate(start, wait + window, value, shares)
        if not run.finished:
            # A run that was simply made too long for the solver is no fault of the motion.
            raise NoCycleError(
                verdict() if verdict and run.status[0] == TOO_SLOW else _failure(run)
            )
        steps, spacing = steps - run.steps, window / (count - 1)
        states, free = run.states[0], np.flatnonzero(run.free[0])
        if not len(free) or free[-1] < count // 2:
            window *= _GROWTH
            continue
        sizes, late = sizes_of(flow, states[:, ::-1], value), states[:, count // 2 :]
        start, is_still = states[:, free[-1]], (np.ptp(late, axis=1) < _AT_REST * sizes).all()
        if is_still and (run.slides or _rests(flow, start, value, sizes)):
            raise NoCycleError(
                f"it comes to rest, at {field.output_name} = {run.output[0, -1]:.6g}. Raise "
                "its drive, or give another initial state if it also has a cycle."
            )
        length = 0.0
        if not is_still:
            units = units_for(late, sizes)
            length = 2 * np.linalg.norm(np.diff(late) / units[:, None], axis=0).sum()
            for guess in _guesses(flow, run, wait + window, spacing, value, units):
                if cycle := _stable_cycle(guess, sizes):
                    return cycle
            verdict = functools.partial(_restless, flow, run, spacing, value, units)
            if steps < 0:
                raise NoCycleError(verdict())
            if 2 * _GROWTH * run.steps < MOST_STEPS:
                verdict = None  # the next run has steps to spare
        # A nudge leaves an unstable rest, and any symmetry that hides an instability.
        start = start + _NUDGE * nudges.normal(size=flow.size) * (sizes if is_still else units)
        if length < _LONGEST / 2:
            window *= _GROWTH
            count = int(np.clip(_DENSITY * _GROWTH * length, _FEWEST, _DENSITY * _LONGEST))
        else:
            wait = 3 * wait + window
    raise NoCycleError(_DRIFTS)


_DRIFTS = (
    "it drifts, and never returns to a state that it had. If a state is an angle, reset it with an "
    "event after each turn."
)


def _failure(run: Pieces) -> str:
    if run.status[0] == TOO_SLOW:
        return "the solver gave up on its motion. See what simulate says of it."
    return "its motion diverges, or its events accumulate. See what simulate says of it."


def _rests(flow: Flow, x: np.ndarray, value: float, sizes: np.ndarray) -> bool:
    field = flow.field
    slopes = np.nan_to_num(field.jacobian(x, value)[:, :-1])
    scaled, rates = slopes * sizes / sizes[:, None], field(x, value) / sizes
    step = np.linalg.lstsq(scaled, rates)[0]
    is_near = np.abs(step).max() < 10 * _AT_REST
    is_near &= np.abs(scaled @ step - rates).max() <= 0.5 * np.abs(rates).max()
    return (
        bool(is_near) and not Eigenvalues.of(slopes, field.jacobian_terms(x, value)).growing.any()
    )


def _guesses(
    flow: Flow, run: Pieces, span: float, spacing: float, value: float, units: np.ndarray
) -> Iterator[Orbit]:
    """Yield orbits from the last few times that the motion passed near one of its late states."""
    states, free = run.states[0], run.free[0]
    count, scaled = len(free), states / units[:, None]
    strides = np.linalg.norm(np.diff(scaled), axis=0)
    # Where most of the path is covered faster, the samples lie close enough to interpolate.
    late = 3 * count // 4 + np.flatnonzero((free[1:] & free[:-1])[3 * count // 4 :])
    if not len(late):
        return
    ordered = np.sort(strides[late])
    slow = ordered[np.searchsorted(ordered.cumsum(), 0.05 * ordered.sum())]
    end = late[(strides[late] <= slow) & (strides[late] >= slow / 2)][-1]
    offsets = scaled[:, :end] - scaled[:, [end]]
    ahead = flow.rates(states[:, [end]].T, value)[0] / units @ offsets
    passes = np.flatnonzero((ahead[:-1] < 0) & (ahead[1:] >= 0))
    share = ahead[passes] / (ahead[passes] - ahead[passes + 1])
    misses = np.abs(offsets[:, passes] + share * np.diff(offsets)[:, passes]).max(axis=0, initial=0)
    fired = np.concatenate([[], *(run.events[name][0] for name in flow.resets)])
    events = count - 1 - (1 - fired) * span / spacing
    for begin in (passes + share)[misses < _RETURNS][::-1][:3]:
        first, period = int(np.ceil(begin)), (end - begin) * spacing
        if flow.resets:
            inside = events[(events > begin) & (events <= end)] - first
            chosen = np.array([first + calmest(free[first : end + 1], inside)[0]])
        else:
            chosen = first + np.unique(np.floor(2 * strides[first:end].cumsum()), True)[1]
        spans = np.diff(chosen * spacing, append=chosen[0] * spacing + period)
        yield Orbit(flow, states[:, chosen].T, spans, value, units)


def _stable_cycle(guess: Orbit, sizes: np.ndarray) -> Orbit | None:
    if not guess.pieces.finished:
        return None
    if guess.pieces.slides:
        raise NoCycleError(SLIDES)
    guess = remeshed(guess, guess.units)[0]
    cycle = corrected(guess, tries=12)
    # One that is far from the motion need not be where that leads.
    if cycle is None or np.abs((cycle.nodes - guess.nodes) / guess.units).max() > 5 * _RETURNS:
        return None
    largest = np.abs(cycle.multipliers).max(initial=0)
    if abs(largest - 1) < NEUTRAL:
        raise NoCycleError(
            "its cycle has neighbours that it neither attracts nor repels, as in a conservative "
            "system or in cells that are not coupled. Add damping or coupling, or take one cell."
        )
    if largest > 1:
        return None
    cycle = _once_round(cycle)
    return corrected(remeshed(cycle, units_for(samples_of(cycle), sizes))[0])


def _once_round(cycle: Orbit) -> Orbit:
    """Return one turn of an orbit that may have gone round several times."""
    turns = np.arange(12, 1, -1)
    again = np.abs((cycle.at(cycle.period / turns).ends - cycle.nodes[0]) / cycle.units).max(axis=1)
    if not (again < _SAME_POINT).any():
        return cycle
    period = cycle.period / turns[again < _SAME_POINT][0]
    starts = np.cumsum(cycle.spans) - cycle.spans
    kept = starts < period * (1 - 1e-3)
    spans = np.diff(starts[kept], append=period)
    return dataclasses.replace(cycle, nodes=cycle.nodes[kept], spans=spans)


def _restless(flow: Flow, run: Pieces, spacing: float, value: float, units: np.ndarray) -> str:
    """Say what a motion does that neither rests nor repeats."""
    states, free = run.states[0], np.flatnonzero(run.free[0])
    first, _, last = np.array_split(states, 3, axis=1)  # a drift may have ripples on it
    apart = (first.max(1) <= last.min(1)) | (first.min(1) >= last.max(1))
    if apart[np.ptp(last, 1) > 0].any():
        return _DRIFTS
    chosen = np.unique(free[np.linspace(0, len(free) - 1, 513).astype(int)])
    pieces = flow.shoot(states[:, chosen[:-1]].T, np.diff(chosen) * spacing, value, units)
    vector, growth = np.cos(np.arange(flow.size)), []
    for slopes in pieces.slopes[:, :, : flow.size] if pieces.finished else ():
        vector = slopes @ vector
        growth.append(np.log(size := np.linalg.norm(vector) or 1.0))
        vector = vector / size
    if min(half.sum() for half in np.array_split(np.array(growth), 2)) > _CHAOTIC:
        exponent = sum(growth) / (np.ptp(chosen) * spacing)
        return (
            f"it is chaotic, with a Lyapunov exponent near {exponent:.2g}. Use lyapunov_spectrum, "
            "or isi_diagram to find where it is periodic."
        )
    return (
        "its motion does not close into an isolated cycle. It is quasi-periodic or conservative, "
        "or settles very slowly: then give an initial state from the end of a long run."
    )

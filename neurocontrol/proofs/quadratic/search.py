"""Counterexample-guided search for a quadratic V: solve on samples, round, prove, and repeat."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.proofs.deadline import Deadline
from neurocontrol.proofs.quadratic import programs
from neurocontrol.proofs.quadratic.forms import Ellipsoid
from neurocontrol.proofs.quadratic.inclusion import Inclusion, Within

_ROUNDS = 12
_DIGITS = (2, 3, 4, 6, 9, 13)


@dataclass(frozen=True)
class Found:
    """A form that was proved on so many ``boxes``, or else what was ``tried``."""

    form: Ellipsoid | None = None
    boxes: int = 0
    tried: str = ""


def simplest(P: np.ndarray, samples: np.ndarray) -> Ellipsoid | None:
    """Round P to as few digits as keep most of its margin."""
    margin = programs.margins(P, samples).min()
    for digits in _DIGITS:
        form = Ellipsoid.rounded(P, digits)
        if form and programs.margins(form.floats, samples).min() > 0.8 * margin:
            return form
    return None


def without_search(inclusion: Inclusion, within: Within = (), *, has_shape: bool = False) -> str:
    """Say why no search can begin, if none can."""
    if not programs.can_search():
        return f"the search {programs.NEEDS_CLARABEL}"
    if (count := inclusion.shape[0]) > programs.MOST_STATES and not has_shape:
        return (
            f"the search takes up to {programs.MOST_STATES} states, and there are {count}. Give a "
            "V of your own."
        )
    if loose := inclusion.unbounded(within):
        names = inclusion.system.names(loose)
        return f"the equations have no bounded slope. Give a region that bounds {names}."
    return ""


def out_of_time(deadline: Deadline) -> str:
    """Say why a cover stopped where its claim does not seem false."""
    if deadline.left < 0:
        return deadline.ran_out
    return (
        "the intervals stayed too wide near one point, where the claim only just holds, if at all."
    )


def search(inclusion: Inclusion, deadline: Deadline) -> Found:
    """Look for a P with which V falls throughout the region."""
    if reason := without_search(inclusion):
        return Found(tried=reason)
    samples = inclusion.samples()
    for _ in range(_ROUNDS):
        P = programs.decaying(samples, deadline)
        form = None if P is None else simplest(P, samples)
        if form is None:
            break
        if found := inclusion.prove(form.P, None, (), deadline):
            return Found(form, found.boxes)
        if not found.fails or found.point is None:
            return Found(
                tried=f"a V fitted {len(samples):,} sampled Jacobians, but {out_of_time(deadline)}"
            )
        samples = np.vstack([samples, inclusion.at(found.point[None])])
        if not np.isfinite(samples).all():
            return Found(tried="the equations have no slope at some point of the region.")
    return Found(tried=out_of_time(deadline) if deadline.left < 0 else none_fits(samples))


def none_fits(samples: np.ndarray) -> str:
    """Say that the matrix inequalities had no solution."""
    worst = np.linalg.eigvals(samples[:, :, : samples.shape[1]]).real.max(initial=-np.inf)
    cause = ", some of which are not stable" if worst >= 0 else ""
    return (
        f"no one matrix suits {len(samples):,} Jacobians from the region{cause}. Try a higher gain "
        "or a smaller region, or under saturation nc.region_of_attraction."
    )

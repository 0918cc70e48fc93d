"""Branch and bound: halve a box until a test passes on every part."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from neurocontrol.execution.progress import Progress
from neurocontrol.proofs.deadline import Deadline
from neurocontrol.proofs.intervals.arithmetic import Interval, quietly

_BATCH = 512  # boxes at a time: some hundredths of a second, between which Ctrl-C is heard
_MOST_HALVINGS = 48  # of one side
_EVENNESS = 0.05  # the pull towards the side that has been halved least

# Given boxes as (box, variable): where the claim holds throughout, and where it fails midway.
Test = Callable[[Interval], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Cover:
    """How many ``boxes`` prove a claim, or else a ``point`` at which the search stopped."""

    boxes: int = 0
    point: np.ndarray | None = None
    fails: bool = False  # the claim seems false at that point, and is not just hard to show

    def __bool__(self) -> bool:
        return self.point is None


def cover(
    box: Interval,
    test: Test,
    deadline: Deadline,
    blur: Callable[[Interval], np.ndarray] | None = None,
    cuts: np.ndarray | None = None,
) -> Cover:
    """Prove a claim on a box, or on several as (box, variable).

    ``blur`` says how wide the enclosures are on some boxes, and so which side is best halved. The
    variables that ``cuts`` marks are first cut at 0.
    """
    low, high = np.atleast_2d(box.low, box.high)
    stack: list[tuple[np.ndarray, ...]] = [(low, high, np.zeros(low.shape, int))]
    first, count = low.shape
    boxes, done = 0, 0.0
    with Progress("Proving", first) as bar:
        while stack:
            low, high, halvings = _taken(stack)
            holds, fails = test(Interval(low, high))
            boxes, done = (
                boxes + int(holds.sum()),
                done + 0.5 ** halvings[holds].sum(axis=1) @ holds[holds],
            )
            bar.update(min(done, 0.999 * first))
            if (fails & ~holds).any():
                i = (fails & ~holds).argmax()
                return Cover(boxes, Interval(low[i], high[i]).middle, fails=True)
            rest, halvings = Interval(low[~holds], high[~holds]), halvings[~holds]
            if not len(halvings):
                continue
            middle = rest.middle
            if cuts is not None:
                middle = np.where(cuts & (rest.low < 0) & (rest.high > 0), 0.0, middle)
            usable = (halvings < _MOST_HALVINGS) & (rest.low < middle) & (middle < rest.high)
            is_stuck = ~usable.any(axis=1)
            if is_stuck.any() or deadline.left < 0:
                return Cover(boxes, middle[is_stuck.argmax()])
            merit = _merits(rest, blur) - _EVENNESS * (halvings - halvings.min(axis=1)[:, None])
            side = np.arange(count) == np.where(usable, merit, -np.inf).argmax(axis=1)[:, None]
            stack.append((np.where(side, middle, rest.low), rest.high, halvings + side))
            stack.append((rest.low, np.where(side, middle, rest.high), halvings + side))
    return Cover(boxes)


def _taken(stack: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    """Take a batch of the newest boxes, so that few wait at any time."""
    parts = [stack.pop()]
    while stack and sum(len(part[0]) for part in [*parts, stack[-1]]) <= _BATCH:
        parts.append(stack.pop())
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


@quietly
def _merits(boxes: Interval, blur: Callable[[Interval], np.ndarray] | None) -> np.ndarray:
    """Return (box, variable): the share of the blur that goes if that variable is held."""
    count = boxes.low.shape[1]
    if blur is None or count == 1:
        return np.zeros(boxes.low.shape)
    held = np.eye(count + 1, count, dtype=bool)[:, None]
    blurs = blur(Interval(*(np.where(held, boxes.middle, end) for end in (boxes.low, boxes.high))))
    return np.nan_to_num(1 - blurs[:-1] / blurs[-1], posinf=0, neginf=0).T

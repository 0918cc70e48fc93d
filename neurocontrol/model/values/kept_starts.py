"""Warn where a changed copy of a plant starts elsewhere than a new one with those values would."""

import inspect
from collections.abc import Sequence
from typing import Any

from neurocontrol.errors import warn
from neurocontrol.model.values.field_table import Declared
from neurocontrol.symbolic.user_code import runs_users_code


def is_called_by_user() -> bool:
    """Tell whether the ``replace`` that asks, or one that overrides it, was called by a user."""
    frame = inspect.currentframe()
    frame = frame and frame.f_back
    while frame and frame.f_code.co_name == "replace" and not runs_users_code(frame):
        frame = frame.f_back
    return frame is not None and runs_users_code(frame)


def warn_of_kept_starts(old: Any, new: Any, paths: Sequence[str], prefix: str = "") -> None:
    """Warn of each plant on the changed ``paths`` that was at its default start and is no more."""
    if type(old) is not type(new) or not isinstance(old, Declared):
        return
    below: dict[str, list[str]] = {}
    for head, _, rest in (path.partition(".") for path in paths):
        below.setdefault(head, []).append(rest)
    for head, rests in below.items():
        if head in vars(old) and all(rests):
            warn_of_kept_starts(vars(old)[head], vars(new)[head], rests, f"{prefix}{head}.")
    stated = below.get("initial", [])
    is_plant = hasattr(old, "same_model") and isinstance(vars(old).get("initial"), tuple)
    if is_plant and "" not in stated:
        _compare(old, new, stated, prefix)


def _compare(old: Any, new: Any, stated: Sequence[str], prefix: str) -> None:
    before, now = old.states, new.states
    for name, start in zip(before, old.initial, strict=True):
        if name not in stated and start == before[name] != now.get(name, start):
            warn(
                f"The copy of {type(old).__name__} still starts at {name} = {start:g}, where a new "
                f"one with these values starts at {now[name]:g}. Add '{prefix}initial': None to "
                f"the changes for that start, or '{prefix}initial.{name}': {start:g} for this one."
            )

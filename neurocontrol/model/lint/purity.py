"""Purity: refuse equations that are not a function of their arguments alone.

A method is read once, and its result stands for every step of every trial. A random number, the
time of day or a value kept from the last call would be frozen into it. So the method is traced
twice, and the results and the captured variables, random generators among them, are compared.
"""

import contextlib
import dataclasses
import functools
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from types import FrameType
from typing import Any, TypeVar

from neurocontrol.errors import KEEP_IN_A_STATE, ModelError
from neurocontrol.model.lint.captured_variables import GENERATORS, CapturedVariables, held_symbols
from neurocontrol.model.values.immutable import Record
from neurocontrol.symbolic.tracing import Call, Traced
from neurocontrol.symbolic.user_code import is_users

Result = TypeVar("Result", bound=Hashable)

_FROZEN = "The equations are read once, so one value would stand for the whole run."
_USE_NOISE = (
    "For random input, use nc.Noise(process=...) or a nc.Trace of your own samples; for random "
    "parameters, use nc.Mismatch, or draw them outside the class and pass them in."
)
_USE_T = "For the time, use the argument t."
_TIMERS = ("time", "perf_counter", "monotonic", "process_time", "thread_time", "clock_gettime")
_CLOCKS = {*_TIMERS, *(f"{name}_ns" for name in _TIMERS), "now", "utcnow", "today", "localtime"}
_CLOCKS |= {"gmtime", "strftime"}
_ENTROPY = {"urandom", "getrandom"}
_UNSEEDED_NAMES = {"secrets", "sample", "RandomState()", "seed()"}
_UNSEEDED = _ENTROPY | {"default_rng", "SystemRandom", "uuid4"} | _UNSEEDED_NAMES

# Methods with results that a second call has confirmed. Loops are built thousands of times over.
_confirmed: set[object] = set()
_MOST_CONFIRMED = 1024


def pure_result(
    block: object, method: str, arguments: Sequence[object], convert: Callable[[Any], Result]
) -> Result:
    """Call a method and ``convert`` its result, if every further call would give the same."""

    def call() -> Result:
        current = Call()
        try:
            return convert(getattr(block, method)(*(_owned(a, current) for a in arguments)))
        finally:
            current.over = True
            _forget_cached(block)

    if not is_users(type(block)):
        return convert(getattr(block, method)(*arguments))
    before = CapturedVariables(block, method)
    result = call()
    after, key = CapturedVariables(block, method), (type(block), method, result)
    if before.held and (before.held & _symbols(result)) - _symbols((block, *arguments)):
        raise ModelError(
            "It uses a parameter of another instance, which a dict or list of the class or module "
            "has kept. Remove that cache, or use a functools.cached_property."
        )
    suspects = _suspects(after)
    if key in _confirmed and not suspects and not after.changed_since(before):
        return result
    # The first call may have filled a cache, which is harmless: only a second change counts. But
    # a method's lru_cache is filled again for each traced copy.
    members = (getattr(type(block), name, None) for name in after.names)
    if any(hasattr(getattr(member, "fget", member), "cache_info") for member in members):
        _refuse_draws(after, before)
    with _built_in_calls(bool(suspects)) as called:
        again = call()
    _refuse_changes(CapturedVariables(block, method), after)
    if (called & _ENTROPY and suspects & _UNSEEDED) or (
        "seed" in called and "Random()" in suspects
    ):
        raise ModelError(f"It draws random numbers. {_FROZEN} {_USE_NOISE}")
    if called & suspects & _CLOCKS:
        raise ModelError(f"It reads the computer's clock. {_FROZEN} {_USE_T}")
    if again != result:
        raise ModelError(
            "Two calls with the same arguments gave different results, as random numbers, a clock "
            f"or a value kept between calls do. {_FROZEN} {_USE_NOISE} {_USE_T} {KEEP_IN_A_STATE}"
        )
    if len(_confirmed) > _MOST_CONFIRMED:
        _confirmed.clear()
    _confirmed.add(key)
    return result


def _symbols(value: Any) -> set[object]:
    """Return the symbols in a traced block, in arguments or in a result."""
    if isinstance(value, Traced):
        return held_symbols(value)
    if isinstance(value, Record):
        value = [vars(value)[name] for name in value._fields]
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = vars(value)
    if isinstance(value, dict):
        value = list(value.values())
    elif hasattr(type(value), "__array__"):
        value = value.__array__().ravel().tolist()
    if isinstance(value, list | tuple):
        return set().union(*map(_symbols, value))
    return set(getattr(value, "free_symbols", ()))


def _forget_cached(block: object) -> None:
    """Empty the caches of a traced copy. The next copy fills them anew, so they must be checked."""
    for owner in filter(is_users, type(block).__mro__):
        for name, member in vars(owner).items():
            if isinstance(member, functools.cached_property):
                vars(block).pop(name, None)


def _owned(argument: Any, call: Call) -> Any:
    """Copy an argument, with its traced values marked as those of one call."""
    if isinstance(argument, Traced):
        if argument.expr.is_Symbol:
            call.variables.add(argument.expr)
        return Traced(argument.expr, call)
    if isinstance(argument, tuple):
        return tuple(_owned(item, call) for item in argument)
    if dataclasses.is_dataclass(argument) and not isinstance(argument, type | Record):
        parts = {name: _owned(item, call) for name, item in vars(argument).items()}
        return dataclasses.replace(argument, **parts)
    return argument


def _refuse_draws(now: CapturedVariables, earlier: CapturedVariables) -> None:
    changed = now.changed_since(earlier)
    for name, value in now.objects:
        if isinstance(value, GENERATORS) and name in changed:
            raise ModelError(f"It draws random numbers, from `{name}`. {_FROZEN} {_USE_NOISE}")


def _refuse_changes(now: CapturedVariables, earlier: CapturedVariables) -> None:
    _refuse_draws(now, earlier)
    for name, value in now.objects:
        if isinstance(value, Iterator) and "next" in now.names:
            raise ModelError(
                f"It takes the next item of `{name}` at each call. {_FROZEN} Give a parameter a "
                "nc.Trace of the samples."
            )
    for name in now.changed_since(earlier):
        raise ModelError(
            f"It depends on `{name}`, which it changes from call to call. {_FROZEN} "
            f"{KEEP_IN_A_STATE}"
        )


def _suspects(captured: CapturedVariables) -> set[str]:
    """Name the sources with no state to watch on which the result may depend."""
    objects = [each for _, each in captured.objects]
    names = {type(each).__name__ for each in objects}
    names |= {str(getattr(each, "__name__", "")) for each in filter(callable, objects)}
    return names & (_CLOCKS | _UNSEEDED) | captured.names & {
        "next",
        "Random()",
        *_UNSEEDED_NAMES,
    }


@contextlib.contextmanager
def _built_in_calls(wanted: bool) -> Iterator[set[str]]:
    """Collect the names of the built-in functions that really run, which is slow."""
    called: set[str] = set()

    def note(frame: FrameType, event: str, function: object) -> None:
        if event == "c_call" and frame.f_globals.get("__name__") != "logging":
            called.add(getattr(function, "__name__", ""))

    watch = wanted and sys.getprofile() is None  # leave a profiler alone
    if watch:
        sys.setprofile(note)
    try:
        yield called
    finally:
        if watch:
            sys.setprofile(None)

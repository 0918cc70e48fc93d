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

from neurocontrol.errors import KEEP_IN_A_STATE, ModelError, warn
from neurocontrol.model.lint.captured_variables import GENERATORS, CapturedVariables, held_symbols
from neurocontrol.model.lint.slicing import Slice, backward_slice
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
_SEEDABLE = {"Random", "RandomState", "seed"}  # these look unseeded even if they are given a seed
_UNSEEDED = _ENTROPY | _SEEDABLE | {"default_rng", "SystemRandom", "uuid4", "secrets", "sample"}
_STATELESS = _CLOCKS | _UNSEEDED | {"next"}  # no snapshot shows that these were used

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
    before = CapturedVariables([block], [method])
    result = call()
    after, key = CapturedVariables([block], [method]), (type(block), method, result)
    if before.held and (before.held & _symbols(result)) - _symbols((block, *arguments)):
        raise ModelError(
            "It uses a parameter of another instance, which a dict or list of the class or module "
            "has kept. Remove that cache, or use a functools.cached_property."
        )
    suspects = _suspects(after, method)
    if key in _confirmed and not suspects and not _changes(after, before, method):
        return result
    # The first call may have filled a cache, which is harmless: only a second change counts. But
    # a method's lru_cache is filled again for each traced copy.
    members = (getattr(type(block), name, None) for name in after.names)
    if any(hasattr(getattr(member, "fget", member), "cache_info") for member in members):
        _refuse_draws(after, _changes(after, before, method))
    with _built_in_calls(bool(suspects)) as called:
        again = call()
    changes = _changes(last := CapturedVariables([block], [method]), after, method)
    _refuse_draws(last, changes)
    sources = set(suspects.values())
    if (called & _ENTROPY and sources & _UNSEEDED) or ("seed" in called and "Random" in sources):
        raise ModelError(f"It draws random numbers. {_FROZEN} {_USE_NOISE}")
    for name, fault in _faults(after, method, changes, suspects, called):
        if name not in _slice(after, method).doubtful:
            raise ModelError(fault)
        warn(
            f"{type(block).__name__}.{method} has no source to read, so it is unknown whether "
            f"`{name}` affects its result. If it does, the run is wrong: {fault}"
        )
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


def _slice(captured: CapturedVariables, method: str) -> Slice:
    return backward_slice(method, frozenset((n, f.__code__) for n, f in captured.functions))


def _changes(now: CapturedVariables, earlier: CapturedVariables, method: str) -> list[str]:
    """Return the variables that have changed, and on which the result may depend."""
    return [name for name in now.changed_since(earlier) if name in _slice(now, method).names]


def _suspects(captured: CapturedVariables, method: str) -> dict[str, str]:
    """Return the stateless sources on which the result may depend, by their names in the code."""
    found = {name: name for name in captured.names & (_STATELESS - _CLOCKS)}
    for name, value in captured.objects:
        own_name = getattr(value, "__name__", "") if callable(value) else ""
        for source in _STATELESS.intersection([type(value).__name__, str(own_name)]):
            found[name] = source
    return {
        name: source
        for name, source in found.items()
        if (f"{name}()" if source in _SEEDABLE else name) in _slice(captured, method).names
    }


def _refuse_draws(captured: CapturedVariables, changes: list[str]) -> None:
    for name, value in captured.objects:
        if isinstance(value, GENERATORS) and name in changes:
            raise ModelError(f"It draws random numbers, from `{name}`. {_FROZEN} {_USE_NOISE}")


def _faults(
    captured: CapturedVariables,
    method: str,
    changes: list[str],
    suspects: dict[str, str],
    called: set[str],
) -> Iterator[tuple[str, str]]:
    """Yield each iterator, changing variable and clock that the result may depend on."""
    for name, value in captured.objects if "next" in suspects else ():
        if isinstance(value, Iterator) and name in _slice(captured, method).names:
            cure = "Give a parameter a nc.Trace of the samples."
            yield name, f"It takes the next item of `{name}` at each call. {_FROZEN} {cure}"
    for name in changes:
        fault = f"It depends on `{name}`, which it changes from call to call."
        yield name, f"{fault} {_FROZEN} {KEEP_IN_A_STATE}"
    for name, source in suspects.items():
        if source in called & _CLOCKS:
            yield name, f"It reads the computer's clock. {_FROZEN} {_USE_T}"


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

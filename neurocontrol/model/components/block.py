"""What plants and controllers share, and how their methods are read."""

import contextlib
import functools
import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, dataclass_transform

import numpy as np
import sympy
from sympy import Expr, Symbol

from neurocontrol.errors import KEEP_IN_A_STATE, ModelError
from neurocontrol.model.lint.purity import Result, pure_result
from neurocontrol.model.values.immutable import Record, join
from neurocontrol.model.values.parameters import FINITE
from neurocontrol.symbolic.functions import computed
from neurocontrol.symbolic.tracing import Traced, expression, symbol, unswallowed


@dataclass_transform(eq_default=False)  # as in TypedRecord, but these attributes are no arguments
class Block(Record):
    """What plants and controllers share: named states, and equations that can be traced."""

    _attributes = frozenset({"states", "units", "output_scale", "observer"})

    _has_paths_as_states: ClassVar[bool] = False  # as "plant.V"; only the library's own blocks do

    states: Mapping[str, float] = {}
    units: Mapping[str, str] = {}
    output_scale: float  # of a plant

    def _validate(self) -> None:
        owner = type(self).__name__
        if not isinstance(self.states, Mapping):
            raise ModelError(
                f"{owner}.states must map each state's name to its initial value, as in "
                f'{{"V": 0.0}}, not {self.states!r}.'
            )
        if "t" in self._fields:
            raise ModelError(f"{owner} cannot have a parameter named 't', which is the time.")
        for name, value in self.states.items():
            signs = "@" if self._has_paths_as_states else ".@"
            if not isinstance(name, str) or name in ("", "t") or set(name) & set(signs):
                raise ModelError(
                    f"{owner} cannot have a state named {name!r}: use text without '.' or '@', "
                    "other than 't'."
                )
            if name in self._fields:
                raise ModelError(f"{owner} has a state and a parameter named {name!r}: rename one.")
            FINITE.number(value, f"{owner}.states[{name!r}]")
        self._order_by(list(self.states))


@contextlib.contextmanager
def reading(where: str) -> Iterator[None]:
    """Turn whatever a user's equations raise into an error that names the method and line."""
    try:
        with unswallowed():
            yield
    except Exception as error:
        inner = error.__cause__ if isinstance(error.__cause__, ModelError) else error
        if getattr(inner, "located", False):
            raise
        own_layers = [str(Path(__file__).parents[2] / name) for name in ("symbolic", "model")]
        library = (*own_layers, *np.__path__, *sympy.__path__)
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not frame.filename.startswith(library)]
        own = [frame for frame in own if frame.filename != contextlib.__file__]
        line = f"\n  {own[-1].filename}, line {own[-1].lineno}: {own[-1].line}" if own else ""
        cause = str(inner) if isinstance(inner, ModelError) else f"{type(inner).__name__}: {inner}"
        if "values to unpack" in cause:
            cause += ". Unpack one value for each name in `states`."
        if "'tuple' object" in cause and ("'append'" in cause or "item assignment" in cause):
            cause += f". A block's fields never change. {KEEP_IN_A_STATE}"
        if "unhashable type: 'Traced'" in cause:
            cause += (
                ". A state or parameter cannot be the key of a dict or an lru_cache. Remove the "
                "cache: the equations are read once, so it saves nothing."
            )
        located = ModelError(f"In {where}: {cause}{line}")
        located.located = True  # type: ignore[attr-defined]
        raise located from None


def checked(value: Any) -> Expr:
    """Return the expression of one result of a block, if it is a real number."""
    result = expression(value)
    if not _is_real(result):
        raise ModelError("The result is not a real number: it divides by 0, or is imaginary.")
    return result


@functools.lru_cache(maxsize=2**12)
def _is_real(result: Expr) -> bool:
    return not computed(result).has(sympy.nan, sympy.zoo, sympy.I)


def call_block(block: Block, method: str, *arguments: Any) -> list[Expr]:
    """Call a method that returns one value for each state, and return their expressions."""

    def each_state(values: object) -> tuple[Expr, ...]:
        names = list(block.states)
        if not isinstance(values, Sequence | np.ndarray | Iterator):
            raise ModelError(
                f"It must return a tuple with one value for each state ({', '.join(names)}), not "
                f"{values!r}. A tuple of one value needs a comma: `return (value,)`."
            )
        results = tuple(checked(value) for value in values)
        if len(results) != len(names):
            raise ModelError(
                f"It returns {len(results)} values, but there are {len(names)} states "
                f"({', '.join(names)}): return one for each."
            )
        return results

    return list(read(block, method, arguments, each_state))


def read(
    block: Record, method: str, arguments: Sequence[object], convert: Callable[[Any], Result]
) -> Result:
    """Trace one method of a plant, a controller or a coupling, and ``convert`` its result."""
    with reading(f"{type(block).__name__}.{method}"):
        return pure_result(block, method, arguments, convert)


def takes(block: Record, method: str, count: int) -> bool:
    """Tell whether a method can be called with that many arguments."""
    try:
        inspect.signature(getattr(block, method)).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def traced(expressions: Sequence[Expr]) -> tuple[Any, ...]:
    """Wrap expressions for a block to compute with."""
    return tuple(map(Traced, expressions))


def state_symbols(block: Block, path: str) -> list[Symbol]:
    """Return a symbol for each state, named like its signal."""
    return [symbol(join(path, name)) for name in block.states]

"""Keep the keywords of earlier releases working after an argument is renamed."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

__tracebackhide__ = True  # pytest leaves this module's frames out of its tracebacks


def renamed(**names: str) -> Callable[[FunctionT], FunctionT]:
    """Let a function take an old keyword for a new one, as in ``@renamed(loop="system")``.

    This adds a frame to the stack, so the function must warn through `errors.warn`.
    """

    def decorate(function: FunctionT) -> FunctionT:
        positions = function.__code__.co_varnames[: function.__code__.co_argcount]

        @functools.wraps(function)
        def call(*args: Any, **keywords: Any) -> Any:
            for old, new in names.items():
                if old not in keywords:
                    continue
                if new in keywords or new in positions[: len(args)]:
                    raise TypeError(
                        f"{function.__name__}() got both {new} and {old}, which is an older name "
                        f"for it: give {new} alone."
                    )
                keywords[new] = keywords.pop(old)
            return function(*args, **keywords)

        return cast(FunctionT, call)

    return decorate

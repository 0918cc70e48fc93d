"""A class's own annotations, which mean the same under every version of Python."""

import inspect
import sys
from typing import Any

if sys.version_info >= (3, 14):
    from annotationlib import Format, get_annotations

    def annotations_of(owner: type) -> dict[str, Any]:
        """Return the annotations; as text, any that names what only type checkers import.

        ``Optional[int]`` is text too, since its value can no longer be told from ``int | None``.
        """
        values = get_annotations(owner, format=Format.FORWARDREF)
        texts = get_annotations(owner, format=Format.STRING)
        for name, text in texts.items():
            is_spelled_out = text.partition("[")[0].endswith(("Optional", "Union"))
            if is_spelled_out or "ForwardRef(" in repr(values[name]):
                values[name] = text
        return values

else:

    def annotations_of(owner: type) -> dict[str, Any]:
        """Return the annotations."""
        return inspect.get_annotations(owner)

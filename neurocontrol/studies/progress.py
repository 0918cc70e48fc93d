"""A progress bar for long work, shown only where a person is watching."""

import importlib
import sys
import time
from typing import Any, Self

_PATIENCE = 1.0  # seconds before a bar appears unasked


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class Progress:
    """Shows on stderr: always for ``show=True``, and by default in terminals and notebooks."""

    def __init__(self, label: str, total: float, show: bool | None = None) -> None:
        if not isinstance(show, bool | None):
            raise TypeError(f"progress must be True, False or None, not {show!r}.")
        self._label, self._total, self._forced = label, total, bool(show)
        watched = _in_notebook() or bool(sys.stderr and sys.stderr.isatty())
        self._enabled = watched if show is None else show
        self._due = time.monotonic() + (0 if show else _PATIENCE)
        self._bar: Any = None

    def update(self, done: float) -> None:
        """Set how much of the total is done."""
        if not self._enabled or (time.monotonic() < self._due and done < self._total):
            return
        if self._bar is None:
            if done >= self._total and not self._forced:
                return
            self._open()
        self._bar.update(self._task, completed=done, refresh=not _in_notebook())
        if _in_notebook():
            # Rich's live display needs ipywidgets there; a display handle needs nothing.
            self._handle.update(self._bar.get_renderable())
        self._due = time.monotonic() + 0.1

    def _open(self) -> None:
        from rich.console import Console
        from rich.progress import Progress as Bar

        self._bar = Bar(
            console=Console(stderr=True),
            auto_refresh=False,
            transient=not self._forced,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task(self._label, total=self._total)
        if _in_notebook():
            display = importlib.import_module("IPython.display").display
            self._handle = display(self._bar.get_renderable(), display_id=True)
        else:
            self._bar.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None and not _in_notebook():
            self._bar.stop()

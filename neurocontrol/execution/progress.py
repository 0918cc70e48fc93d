"""A progress bar for long work, shown only where a person is watching."""

import importlib
import sys
import time
from typing import Any, Self

_PATIENCE = 1.0  # seconds before a bar appears unasked


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _TerminalBar:
    def __init__(self, label: str, keep: bool) -> None:
        from rich.console import Console
        from rich.progress import Progress as Bar

        self._bar = Bar(
            console=Console(stderr=True),
            auto_refresh=False,
            transient=not keep,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task(label, total=1.0)
        self._bar.start()

    def show(self, share: float) -> None:
        self._bar.update(self._task, completed=share, refresh=True)

    def close(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """Rich's live display needs ipywidgets in a notebook; a display handle needs nothing."""

    def __init__(self, label: str, keep: bool) -> None:
        self._label, self._keep = label, keep
        display = importlib.import_module("IPython.display").display
        self._handle = display({"text/plain": label}, raw=True, display_id=True)

    def show(self, share: float) -> None:
        text = f"{self._label}: {share:.0%}"
        page = f'<progress value="{share:.3f}"></progress> {text}'
        self._handle.update({"text/plain": text, "text/html": page}, raw=True)

    def close(self) -> None:
        if not self._keep:
            self._handle.update({"text/plain": ""}, raw=True)


class Progress:
    """Shows always for ``show=True``, and by default in notebooks and on a terminal's stderr."""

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
            self._bar = (_NotebookBar if _in_notebook() else _TerminalBar)(
                self._label, self._forced
            )
        self._bar.show(min(done / self._total, 1.0))
        self._due = time.monotonic() + 0.1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

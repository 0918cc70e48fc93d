"""Atomic writes: a file is written whole, or not at all."""

import contextlib
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

_ATTEMPTS, _PAUSE = 200, 0.05  # ten seconds, which outlasts a reader or a virus scanner


class FileInUseError(PermissionError):
    """A file could not be replaced, which Windows refuses while any program has it open."""


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft's path; if all goes well, the draft then takes the place of ``path``."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give the name of a file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        _move(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _move(draft: Path, target: Path) -> None:
    for _ in range(_ATTEMPTS):
        with contextlib.suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(_PAUSE)
    raise FileInUseError(
        f"{target} cannot be replaced: close any program that has it open, and check that you may "
        "write to it."
    )

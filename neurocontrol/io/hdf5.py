"""What NWB files and result files share, since both are HDF5."""

import os
import re
from pathlib import Path

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK = 512


def is_hdf5(file: Path) -> bool:
    """Tell whether the signature is at the start, or after a user block of 512, 1024, ... bytes."""
    offset, size = 0, file.stat().st_size
    with file.open("rb") as stream:
        while offset < size:
            stream.seek(offset)
            if stream.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
            offset = max(2 * offset, _SMALLEST_USER_BLOCK)
    return False


def refuse_if_locked(path: str | os.PathLike[str]) -> None:
    """Say so if a file cannot be opened for a reason that is no damage. Damage is not reported."""
    import h5py

    try:
        h5py.File(Path(path).expanduser(), "r").close()
    except OSError as error:
        # The error's number differs between platforms, and HDF5's words do not.
        if re.search("unable to lock|already open for write", str(error)):
            raise ValueError(
                f"{path} is locked, as it is while a program has it open to write: close it "
                "there, or read a copy. On a drive without locks, set HDF5_USE_FILE_LOCKING=FALSE."
            ) from None
        if isinstance(error, PermissionError):
            raise ValueError(f"There is no permission to read {path}: ask its owner.") from None

"""Print on a stream whose encoding lacks some characters, as cp1252 and cp932 do."""

import codecs
import io
import sys

_HANDLER = "neurocontrol.spell"
# A question mark in place of these would change the meaning of a unit or a range.
_SPELLINGS = {
    "²": "^2",
    "³": "^3",
    "µ": "u",
    "μ": "u",
    "Ω": "Ohm",
    "−": "-",
    "–": "-",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "→": "->",
    "±": "+/-",
    "η": "eta",
    "τ": "tau",
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    missing = error.object[error.start : error.end]
    text = "".join(_SPELLINGS.get(character, character) for character in missing)
    return text.encode("ascii", "backslashreplace").decode("ascii"), error.end


def tolerate_any_encoding() -> None:
    """Make stdout and stderr spell out in ASCII whatever they cannot encode."""
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)

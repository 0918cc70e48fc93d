"""The outcome of an attempt to prove dV/dt ≤ 0."""

import html
import unicodedata
from dataclasses import dataclass, field
from typing import Literal

import sympy
from sympy import Expr

from neurocontrol.studies.summaries import Printed


@dataclass(frozen=True, repr=False)
class Certificate(Printed):
    """Whether V is a Lyapunov function of a loop, from switch-on.

    Attributes
    ----------
    status : "proved", "refuted" or "unknown"
        "proved" means that, throughout the region, V is continuous and positive definite in the
        errors, and rises along no solution, not even one that slides along a switching surface.
    reason : str
        How it was proved, what fails, or why it is not known.
    V, dV : SymPy expression
        In the errors e1, e2, ..., the reference's states (x_ref, ...) and the controller's
        (w_ctl, ...). ``dV`` is None if noise or sampling leave it undefined as such a function.
    definite : bool or None
        True if dV/dt is negative, and bounded away from 0, away from errors of 0, and the output's
        error e vanishes with them; then e → 0 on every run whose states stay bounded and in the
        region. False if dV/dt is exactly 0 at some state with an error that is not, and None if
        neither was shown.
    counterexample : dict or None
        If refuted: the states, by signal name, at which it fails in exact or interval arithmetic.
    region : dict
        The bounds within which all this holds.
    """

    status: Literal["proved", "refuted", "unknown"]
    reason: str
    V: Expr
    dV: Expr | None
    definite: bool | None = None
    counterexample: dict[str, float] | None = None
    region: dict[str, tuple[float, float]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        """Be true only if proved, so that ``assert certify(loop)`` cannot pass by mistake."""
        return self.status == "proved"

    def _sentences(self) -> list[str]:
        lines = [f"{self.status}: {self.reason}"]
        if self.counterexample:
            lines.append("at " + ", ".join(f"{k} = {v!r}" for k, v in self.counterexample.items()))
        if self.region:
            bounds = (
                f"{low:.15g} <= {name} <= {high:.15g}" for name, (low, high) in self.region.items()
            )
            lines.append(f"region: {', '.join(bounds)}")
        return lines

    def __str__(self) -> str:
        rate = [] if self.dV is None else [f"dV/dt = {self.dV}"]
        return "".join(map(_plain, "\n".join([*self._sentences(), f"V = {self.V}", *rate])))

    def _repr_markdown_(self) -> str:
        rate = [] if self.dV is None else [rf"$$\dot V = {sympy.latex(self.dV)}$$"]
        words = [html.escape(line) for line in self._sentences()]
        return "\n\n".join([*words, f"$$V = {sympy.latex(self.V)}$$", *rate])


def _plain(character: str) -> str:
    """Spell a character in ASCII, which every stream can print: a state may be named in Greek."""
    if character.isascii():
        return character
    alphabet, _, letter = unicodedata.name(character, "").partition(" LETTER ")
    if alphabet.startswith("GREEK"):
        return letter.title() if character.isupper() else letter.lower()
    return {"≤": "<=", "→": "->"}.get(character) or ascii(character)[1:-1]

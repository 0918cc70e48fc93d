"""The outcome of an attempt to prove dV/dt ≤ 0."""

import html
import unicodedata
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import sympy
from sympy import Expr

from neurocontrol.summaries import Printed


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
    uncertain : dict
        The ranges of the parameters and of the disturbance for which it does.
    equilibrium : dict or None
        With a set point: the states, by signal name, from which the errors and the controller's
        states are measured.
    converges_to : float or None
        The value to which e is proved to tend. With a set point that need not be 0, and then
        ``definite`` is False.
    conclusion : str
        If proved: what follows for every run that meets the ``assumptions``.
    """

    status: Literal["proved", "refuted", "unknown"]
    reason: str
    V: Expr
    dV: Expr | None
    definite: bool | None = None
    counterexample: dict[str, float] | None = None
    region: dict[str, tuple[float, float]] = field(default_factory=dict)
    _: KW_ONLY
    uncertain: Mapping[str, tuple[float, float]] | None = None
    equilibrium: dict[str, float] | None = None
    converges_to: float | None = None
    conclusion: str = ""
    _left_out: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        """Be true only if proved, so that ``assert certify(loop)`` cannot pass by mistake."""
        return self.status == "proved"

    @property
    def assumptions(self) -> list[str]:
        """What the theorem assumes of a run, from switch-on."""
        found = ["the run follows the loop's equations"]
        who = "the reference" if all(x.startswith("reference") for x in self.region) else "it"
        if self.region:
            found.append(f"{who} stays in the region")
        for path, (low, high) in (self.uncertain or {}).items():
            kind = "any signal" if path == "disturbance" else "any constant"
            found.append(f"{path} is {kind} from {low:.15g} to {high:.15g}")
        return [*found, *self._left_out]

    def _sentences(self) -> list[str]:
        lines = [f"{self.status}: {self.reason}"]
        if self.counterexample:
            lines.append("at " + ", ".join(f"{k} = {v!r}" for k, v in self.counterexample.items()))
        if self.region:
            bounds = (
                f"{low:.15g} <= {name} <= {high:.15g}" for name, (low, high) in self.region.items()
            )
            lines.append(f"region: {', '.join(bounds)}")
        if self.equilibrium:
            values = (f"{name} = {value:.9g}" for name, value in self.equilibrium.items())
            lines.append(f"measured from the equilibrium: {', '.join(values)}")
        if self and self.conclusion:
            lines.append(f"Theorem. Assume that from switch-on {'; '.join(self.assumptions)}.")
            lines.append(f"Then {self.conclusion}.")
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

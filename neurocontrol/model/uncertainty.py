"""What differs from trial to trial: parameter mismatch and noise."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypeIs

from neurocontrol.errors import is_number, listed
from neurocontrol.model.values.immutable import Record
from neurocontrol.model.values.parameters import FINITE, NON_NEGATIVE, parameter

# The paths of a system that set how strong its noise is.
WHITE_LEVELS = ("noise.process", "plant.noise.process")


class _WithPpf(Protocol):
    def ppf(self, q: np.ndarray, /) -> ArrayLike: ...


class _WithIcdf(Protocol):
    def icdf(self, p: np.ndarray, /) -> ArrayLike: ...


Distribution = _WithPpf | _WithIcdf  # SciPy's of the old style and of the new


def is_distribution(value: object) -> TypeIs[Distribution]:
    """Tell whether the value has a quantile function, as SciPy's distributions do."""
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def quantiles(distribution: Distribution, probabilities: ArrayLike) -> np.ndarray:
    """Call the quantile function of an old-style or new-style SciPy distribution."""
    function = getattr(distribution, "ppf" if hasattr(distribution, "ppf") else "icdf")
    values: np.ndarray = function(probabilities)
    return values


def value_or_distribution(value: Any, name: str) -> float | Distribution:
    """Return a finite float or a distribution of one number, or say why it is neither."""
    if is_number(value):
        return FINITE.number(value, name)
    try:
        median = quantiles(value, 0.5)
    except (AttributeError, TypeError):
        raise TypeError(
            f"{name} must be a number or a distribution such as scipy.stats.norm(3, 0.1), "
            f"not {value!r}."
        ) from None
    FINITE.number(median, f"The median of {name} (check the distribution's arguments)")
    return cast(Distribution, value)


class Mismatch(Record):
    """How the true plant differs from the controller's model, drawn once a trial.

    A draw outside a parameter's valid range is drawn again.

    Parameters
    ----------
    level : float or dict
        A number multiplies each parameter of the plant by its own 1 + level·N(0, 1). A dict
        gives values, or SciPy distributions, by path.
    only : list of str, optional
        The parameters that a numeric level applies to. The default is all of them.

    Examples
    --------
    >>> nc.Mismatch(0.05, only=["g_K", "g_Na"])
    Mismatch(level=0.05, only=('g_K', 'g_Na'))
    >>> fixed = nc.Mismatch({"plant.b": 3.1})
    """

    _positional = 1

    level: float | dict[str, float | Distribution] = parameter(at_least=0)
    only: tuple[str, ...] | None = None

    if TYPE_CHECKING:

        def __init__(
            self, level: float | Mapping[str, object], *, only: Iterable[str] | None = None
        ) -> None: ...

    def _accept(self, name: str, value: Any) -> Any:
        if name == "level":
            if isinstance(value, Mapping):
                return {k: value_or_distribution(v, f"Mismatch[{k!r}]") for k, v in value.items()}
            return NON_NEGATIVE.number(value, "Mismatch.level")
        if value is None:
            return None
        names = listed(value, "Mismatch.only")
        if not names or not all(isinstance(item, str) for item in names):
            raise ValueError(f"Mismatch.only must list at least one name, not {value!r}.")
        return tuple(
            dict.fromkeys(item.removeprefix("plant.").removeprefix("neuron.") for item in names)
        )

    def _validate(self) -> None:
        if isinstance(self.level, dict) and self.only:
            raise ValueError("Mismatch.only narrows a numeric level: with a dict, leave it out.")

    def _parts(self) -> dict[str, Any]:
        return {} if isinstance(self.level, dict) else {"level": self.level}


class Noise(Record):
    """Gaussian noise on the measurement, and on the plant's input.

    The controller sees y·(1 + ρξ₁) + σξ₂ for the plant's output y, with standard normal ξ.

    Parameters
    ----------
    measurement : float, optional
        σ, in the output's unit.
    relative : float, optional
        ρ; 0.1 is a 10 % fluctuation.
    period : float, optional
        The ξ are drawn this often and held, whatever the solver's step. In a sampled loop the
        default is the sample period; otherwise σ and ρ need it.
    process : float, optional
        D of a white current D·dW that enters where u does. It needs a solver with a fixed step.
    states : dict, optional
        σ of measurement noise on further states of the plant, by name.

    Examples
    --------
    >>> noise = nc.Noise(measurement=0.01, period=0.1)
    """

    _positional = 0

    measurement: float = parameter(0.0, at_least=0)
    relative: float = parameter(0.0, at_least=0)
    period: float | None = parameter(None, above=0)
    process: float = parameter(0.0, at_least=0)
    states: dict[str, float] | None = parameter(None, at_least=0)

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            measurement: float = 0.0,
            relative: float = 0.0,
            period: float | None = None,
            process: float = 0.0,
            states: Mapping[str, float] | None = None,
        ) -> None: ...

    def _accept(self, name: str, value: Any) -> Any:
        if name != "states" or value is None:
            return super()._accept(name, value)
        if not hasattr(value, "items"):
            raise TypeError(f'Noise.states must be a dict such as {{"w": 0.1}}, not {value!r}.')
        return {k: NON_NEGATIVE.number(v, f"Noise.states.{k}") for k, v in value.items()} or None


def measurement_levels(paths: Iterable[str]) -> list[str]:
    """Return those of a loop's paths that set how strong its measurement noise is."""
    return [
        p for p in paths if p.startswith(("noise.measurement", "noise.relative", "noise.states."))
    ]

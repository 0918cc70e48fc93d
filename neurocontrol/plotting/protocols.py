"""What figures read of runs and studies. Marking a protocol frozen makes its fields read-only."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


@dataclass(frozen=True)
class Signals(Protocol):
    """Arrays by name, against time."""

    t: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray: ...


@dataclass(frozen=True)
class Run(Signals, Protocol):
    """See `neurocontrol.Run`."""

    system: Any
    units: Mapping[str, str]
    drawn: Mapping[str, Any]
    nodes: tuple[Hashable, ...]
    metrics: Any
    spikes: Any

    def __iter__(self) -> Iterator[str]: ...


@dataclass(frozen=True)
class Study(Protocol):
    """See `neurocontrol.Study`."""

    over: Mapping[str, np.ndarray]
    band: float
    trials: int
    success_rate: Any

    def __getitem__(self, name: str) -> np.ndarray: ...
    def __iter__(self) -> Iterator[str]: ...
    def success_interval(self) -> Any: ...
    def quantile(self, metric: str, q: Any) -> Any: ...

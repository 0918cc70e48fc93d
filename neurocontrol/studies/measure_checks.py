"""Check a study's ``measure`` before any work is done."""

from collections.abc import Callable, Mapping

from numpy.typing import ArrayLike

from neurocontrol.errors import unknown
from neurocontrol.measures import Final, Measure, OfSignal, OfSpikes
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.values.immutable import numbers
from neurocontrol.model.values.parameters import POSITIVE
from neurocontrol.studies.run import Run
from neurocontrol.trials.metrics import Metrics, meanings_of
from neurocontrol.trials.network_metrics import Synchrony

Measures = Mapping[str, Measure | Callable[[Run], ArrayLike]]

SHORTEST_WINDOW = 1e-10  # of the duration
_OWN_COLUMNS = ("diverged", "gave_up", "band", "success_rate", "trial", "node", "done")
_EXAMPLE = '{"peak": nc.measures.Max("e")}'


def checked_measures(measure: Measures | None, system: System, duration: float) -> Measures:
    """Return a user's measures, if each can be taken of the system and has a name of its own."""
    if not isinstance(measure, Mapping | None):
        raise TypeError(f"measure must be a dict such as {_EXAMPLE}, not {measure!r}.")
    if not measure:
        return {}
    signals, duration = outline_of(system).signal_sizes(), POSITIVE.number(duration, "duration")
    for name, each in measure.items():
        _check_name(name, system)
        if isinstance(each, type) or not (
            isinstance(each, Final | OfSignal | OfSpikes) or callable(each)
        ):
            hint = f" Call the class: {each.__name__}(...)." if isinstance(each, type) else ""
            raise TypeError(
                f"The measure {name!r} must be one from nc.measures, as in {_EXAMPLE}, or a "
                f"function of a Run, not {each!r}.{hint}"
            )
        if isinstance(each, Final | OfSignal) and each.signal not in signals:
            raise unknown(each.signal, signals, f"The measure {name!r}: the system has no signal")
        if isinstance(each, OfSignal | OfSpikes) and each.start >= duration * (1 - SHORTEST_WINDOW):
            raise ValueError(
                f"The measure {name!r} starts at {each.start:g}, which is not before the end of "
                f"the run, at {duration:g}: start earlier, or run for longer."
            )
    return dict(measure)


def _check_name(name: object, system: System) -> None:
    if not isinstance(name, str) or not name:
        raise TypeError(f"A measure's name must be some text, as in {_EXAMPLE}, not {name!r}.")
    taken = dict.fromkeys(numbers(system), "a path of the system")
    taken |= dict.fromkeys(meanings_of(Metrics) | meanings_of(Synchrony), "a metric")
    taken |= dict.fromkeys(_OWN_COLUMNS, "a result that studies have")
    if name in taken or name.startswith("node."):
        raise ValueError(
            f"The measure {name!r} is named like {taken.get(name, 'a metric of each node')}: give "
            f"it another name, such as {'my_' + name.rpartition('.')[2]!r}."
        )

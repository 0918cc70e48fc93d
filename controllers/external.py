"""A law in plain Python."""

import copy
from typing import Any, cast

from neurocontrol.model.components.external import Law, PythonLaw


class External(PythonLaw):
    """A law in plain Python, such as an optimiser or a trained policy.

    ``law(t, measured)`` is called at each sample, from the last one at or before switch-on, and its
    result is held. It sees ordinary floats; ``measured.u`` is the input that was applied over the
    sample before. The loop needs a ``sample_period``.

    Parameters
    ----------
    law : callable
        It returns the input, or a tuple with one for each of the plant's. Each trial gets its own
        deep copy, so an object may keep state in its attributes. A function is not copied, and all
        trials share what it keeps in a closure or a global.

    Examples
    --------
    >>> from neurocontrol.plants import FitzHughNagumo
    >>> law = External(lambda t, measured: -3.0 if measured.e > 1 else -3 * measured.e)
    >>> run = nc.simulate(nc.ClosedLoop(FitzHughNagumo(), 0, law, sample_period=0.1), 20)
    """

    law: Law

    def _accept(self, name: str, value: Any) -> Any:
        if name != "law":
            return super()._accept(name, value)
        if not callable(value) or isinstance(value, type):
            raise TypeError(f"External needs a function law(t, measured), not {value!r}.")
        return value

    def _parts(self) -> dict[str, Any]:
        return {name: part for name, part in super()._parts().items() if name != "law"}

    def new_law(self, period: float) -> Law:
        try:
            return cast(Law, copy.deepcopy(self.law))
        except Exception as error:
            raise TypeError(
                f"Each trial needs its own copy of the law {self.law!r}, and copy.deepcopy failed: "
                f"{error}. Give it a __deepcopy__, or wrap it in a function if it keeps no state."
            ) from error

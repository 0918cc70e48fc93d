"""Event location's set-up for a batch, and what it found."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.codegen.program import Guards
from neurocontrol.kernel.batch import Batch, Callback, Priority, Results
from neurocontrol.kernel.events import event_functions, first_passage, sliding, state
from neurocontrol.kernel.events.blow_up import extrapolate
from neurocontrol.kernel.events.cut import cut_step
from neurocontrol.kernel.events.locate import locate
from neurocontrol.kernel.events.resolve import resolve
from neurocontrol.kernel.events.state import Switches
from neurocontrol.kernel.events.zeno import ZENO_ROWS
from neurocontrol.kernel.frame import EQUATION, LIMIT_GATES, Frame
from neurocontrol.kernel.simd.cache import compiled, entry_point
from neurocontrol.kernel.simd.lanes import ROWS
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros
from neurocontrol.kernel.simd.structs import EVERY_LANE
from neurocontrol.kernel.simd.width import lane_count
from neurocontrol.kernel.steppers.solver import FixedStep

_Attached = tuple[np.ndarray, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Crossings(Callback[_Attached]):
    """Locates a program's guards.

    For each trial it gives "slid", the time spent sliding; "sampled", whether switching had to be
    sampled at every ``dwell``; "stuck", whether a spike's reset left its condition true; and
    "culprit", the number of the event that accumulated, if one did.
    """

    priority = Priority.EVENTS

    guards: Guards
    dwell: float

    def attach(self, batch: Batch) -> _Attached:
        guards, program, frames = self.guards, batch.program, batch.frames
        records = batch.add_kernel(Switches, locate)
        rows = self._rows(batch)
        for name, array in rows.items():
            records[name] = addresses(array) if name in ("marks", "zeno") else array.ctypes.data
        own = ["guard", "gauge", "react"]
        own += ["drift"] if guards.slides else []
        own += ["enter", "leave"] if program.has_tangents else []
        fields = {name: compiled(program.source, name, EQUATION) for name in own}
        parts = {
            "survey": event_functions.survey,
            "find_root": event_functions.find_root,
            "cut": cut_step,
        }
        parts |= {"extrapolate": extrapolate} if guards.events else {}
        if batch.noisy:
            parts |= {
                "find_passage": first_passage.find_passage,
                "land_in_noise": first_passage.land_in_noise,
            }
        fields |= {
            name: entry_point(f, Frame.pointer, Switches.pointer) for name, f in parts.items()
        }
        fields |= {name: row for name, row in guards.rows.items() if name != "stuck"}
        fields |= {
            "reprobe": entry_point(batch.stepper.probe, Frame.pointer),
            "count": guards.count,
            "guards": guards.count * batch.blocks,
            "surfaces": guards.surfaces,
            "signals": len(program.signals),
            "commands": program.commands if program.gates > LIMIT_GATES else 0,
            "events": len(guards.events),
            "snapped": guards.snapped,
            "is_fixed": isinstance(batch.job.solver, FixedStep),
            "alive": EVERY_LANE,
        }
        for name, value in fields.items():
            records[name] = value
        records["dwell"] = self.dwell
        for name in ("rates", "probe", "observe", "jump"):
            records[name] = frames[name]
        frames["switches"] = addresses(records)
        frames["jump"] = entry_point(resolve, Frame.pointer, ROWS, ROWS)
        if guards.slides:
            records["solve_weights"] = entry_point(
                sliding.solve_weights, Frame.pointer, Switches.pointer, ROWS
            )
            records["blended_rates"] = entry_point(sliding.blended_rates, Frame.pointer, ROWS, ROWS)
            records["blended_probe"] = entry_point(sliding.blended_probe, Frame.pointer, ROWS, ROWS)
            if frames["observe"][0]:
                frames["observe"] = entry_point(sliding.blended_observe, Frame.pointer, ROWS, ROWS)
        return records, rows

    def _rows(self, batch: Batch) -> dict[str, np.ndarray]:
        guards, program = self.guards, batch.program
        count, size = guards.count * batch.blocks, len(program.states) * batch.blocks
        sliders = guards.surfaces if guards.slides else 0
        lengths = {
            "path": (state.NODES - 1) * size,
            "raw": 2 * count,
            "values": (state.NODES + 4) * count,
            "jolts": count,
            "kicks": count * len(program.noises),
            "gains": program.gains * len(program.noises) * batch.blocks,
            "columns": (sliders + 1) * (size + sliders),
            "matrix": sliders**2,
            "weights": sliders,
            "blend": 2 * max(len(program.signals), batch.probes),
        }
        rows = {name: aligned_zeros((length, lane_count())) for name, length in lengths.items()}
        rows["marks"] = aligned_zeros((batch.groups, count, state.MARKS, lane_count()))
        rows["marks"][:, :, state.LEVEL], rows["marks"][:, :, state.GOAL] = np.nan, state.KEEP
        rows["zeno"] = aligned_zeros(
            (batch.groups, batch.blocks, len(guards.events), ZENO_ROWS, lane_count())
        )
        rows["tangled"] = np.zeros((sliders, sliders))
        for pair in guards.tangled if sliders else ():
            rows["tangled"][pair] = 1
        return rows

    def tend(self, batch: Batch, attached: _Attached) -> None:
        """Refuse a delayed relay that slides: the states' past does not tell what it put out."""
        records, rows = attached
        slid = rows["marks"][:, list(self.guards.delayed), state.HAS_SLID]
        if self.guards.delayed and (slid.any() or records["sampled"].any()):
            raise ValueError(
                "A switch slides or chatters in this run, and nc.delayed reads that same switch "
                "from the past, where its equivalent control is not stored. Smooth both switches, "
                "as SlidingMode's width or np.tanh does, or give the loop a sample_period."
            )

    def read(self, batch: Batch, attached: _Attached) -> Results:
        results = {name: batch.of_groups(attached[0][name]) for name in ("slid", "culprit")}
        row = self.guards.rows["stuck"]
        stuck = batch.by_trial(batch.p[:, :, row]).reshape(batch.trials, -1).any(axis=1)
        sampled = batch.of_groups(attached[0]["sampled"]) != 0
        return results | {"sampled": sampled, "stuck": stuck & (row >= 0)}

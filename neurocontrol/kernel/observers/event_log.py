"""The event log: when each event fired."""

from dataclasses import dataclass

import numpy as np

from neurocontrol.kernel.batch import Batch, Callback, Results
from neurocontrol.kernel.frame import CallbackRecord, Frame
from neurocontrol.kernel.simd.lanes import Lanes, Rows, any_lane, kernel, lane, where
from neurocontrol.kernel.simd.memory import addresses, aligned_zeros, number_at, set_number
from neurocontrol.kernel.simd.width import lane_count

MOST_EVENTS = 10_000_000
_FIELDS = 3  # of an entry: the source and its event, the time, and how often it fired then

_Log = tuple[np.ndarray, np.ndarray, list[np.ndarray], np.ndarray]


class EventLogRecord(CallbackRecord):
    counts: Rows  # how often each event of this block has fired
    seen: Rows
    events: int
    logged: int  # the first so many
    log: Rows  # the number of entries, then the entries
    room: float  # past this many, the driver pauses for the log to be emptied
    source: Lanes


@kernel
def log_events(s: Frame, r: EventLogRecord) -> None:
    """Log what fired at ``t``, from where the step that was just attempted starts."""
    for event in range(r.logged):
        new = where(r.source >= 0.0, r.counts[event] - r.seen[event], 0.0)
        if any_lane(new > 0.0):
            r.seen[event], count = r.counts[event], int(number_at(r.log, 0))
            for i in range(lane_count()):
                if lane(new, i) > 0:
                    for place, column in enumerate((r.source * r.events + event, s.t, new)):
                        set_number(r.log, 1 + _FIELDS * count + place, lane(column, i))
                    count += 1
            set_number(r.log, 0, float(count))
            if count > r.room and not s.closing:
                s.pause = 1


@dataclass(frozen=True)
class EventLog(Callback[_Log]):
    """Gives "events.NAME": the times for each trial, or for each node of each trial."""

    def attach(self, batch: Batch) -> _Log:
        guards = batch.program.guards
        assert guards is not None
        events = len(guards.events)
        room = max(2**14, batch.lanes * events)
        # A group's last step and its closing may each add a full set before the next pause.
        log = np.zeros(1 + _FIELDS * (room + (batch.groups + 1) * batch.lanes * events))
        records = batch.add_kernel(EventLogRecord, log_events, each_block=True)
        seen = aligned_zeros((records.size, events, lane_count()))
        counts = batch.p.reshape(records.size, -1, lane_count())[:, guards.rows["counts"] :]
        for name, rows in {"counts": counts, "seen": seen}.items():
            records[name] = addresses(rows).reshape(records.shape)
        records["events"], records["log"], records["room"] = events, log.ctypes.data, room
        records["logged"] = events
        if batch.program.means:  # the plant's events come first, and the rest are common
            records["logged"][:, 1:] = sum(name.startswith("plant.") for name in guards.events)
        sources = np.arange(np.prod(batch.shape)).reshape(batch.shape)
        records["source"] = batch.by_lane(sources, padding=-1)
        return records, log, [], seen

    def tend(self, batch: Batch, attached: _Log) -> None:
        _, log, entries, seen = attached
        entries.append(log[1 : 1 + _FIELDS * int(log[0])].reshape(-1, _FIELDS).copy())
        log[0] = 0
        by_trial = batch.by_trial(seen.reshape(batch.groups, batch.blocks, -1, lane_count()))
        if by_trial.reshape(batch.trials, -1).sum(axis=1).max() > MOST_EVENTS:
            raise ValueError(
                f"The run has had more than {MOST_EVENTS:,} events by t = "
                f"{batch.of_frames('t').max():.6g}, which is the limit of its log. Run it in "
                "shorter parts, or use monte_carlo, which keeps no log."
            )

    def read(self, batch: Batch, attached: _Log) -> Results:
        assert batch.program.guards is not None
        names, entries = batch.program.guards.events, np.concatenate(attached[2])
        entries = np.repeat(entries, entries[:, 2].astype(int), axis=0)
        entries = entries[entries[:, 0].argsort(kind="stable")]
        trains = np.empty(np.prod(batch.shape) * len(names), object)
        edges = np.searchsorted(entries[:, 0], np.arange(len(trains) + 1))
        for i in range(len(trains)):
            trains[i] = entries[edges[i] : edges[i + 1], 1].copy()
        trains = trains.reshape(*batch.shape, len(names))
        return {f"events.{name}": trains[..., i] for i, name in enumerate(names)}

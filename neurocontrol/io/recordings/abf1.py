"""Read version 1 of Axon's binary format, at the offsets that Axon documents for its header.

pyabf does not serve here. It takes samples for the gains of a short header, drops the µ of a unit,
and cuts all sweeps to one length.
"""

import struct
from typing import Any

import numpy as np

_BLOCK = 512  # bytes; sections start at whole blocks
_INPUTS = 16
_EPISODIC = 5  # a value of nOperationMode
_TELEGRAPH_END = 4640  # the byte after the telegraphed gains of a long header


class Abf1:
    """The header and the samples of a file. Counts of samples are over all channels together."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.version = round(self._field("f", 4), 2)
        self.mode, self.total, ignored, self.episodes = struct.unpack_from("<hihi", data, 8)
        self.per_episode = self._field("i", 138)
        channels, self._start = self._field("h", 120), _BLOCK * self._field("i", 40)
        self._inputs = [self._field("h", 410, i) for i in range(min(channels, _INPUTS))]
        if not 0 < channels <= _INPUTS or not set(self._inputs) <= set(range(_INPUTS)):
            raise ValueError("its header lists inputs that no digitiser has")
        if self._start <= 0 or self.total < 0 or ignored < 0:
            raise ValueError("its header does not say where the samples are")
        kind = np.dtype({0: "<i2", 1: "<f4"}[self._field("h", 100)])
        self._samples = np.frombuffer(data, kind, self.total, self._start + ignored * kind.itemsize)
        self.names = [_text(self._field("10s", 442, i)) for i in self._inputs]
        self.units = [_text(self._field("8s", 602, i)) for i in self._inputs]
        first, second = struct.unpack_from("<ff", data, 122)
        self.interval = first * channels  # µs
        self.has_split_clock = self.mode == _EPISODIC and second not in (0, first)

    def _field(self, code: str, offset: int, index: int = 0) -> Any:
        return struct.unpack_from(f"<{code}", self._data, offset + index * struct.calcsize(code))[0]

    def synch_lengths(self) -> list[int]:
        """Return the lengths in the synch array, which has a start and a length for each sweep."""
        block, count = struct.unpack_from("<II", self._data, 92)
        entries = self._data[_BLOCK * block : _BLOCK * block + 8 * count] if block else b""
        return np.frombuffer(entries, "<i4", len(entries) // 4)[1::2].tolist()

    def values(self, channel: int, notes: list[str]) -> np.ndarray:
        """Return all sweeps of a channel, end to end and in its unit."""
        if len(set(self._inputs)) < len(self._inputs):
            notes.append("several channels name one input, so their units and gains may be wrong")
        samples = self._samples.reshape(-1, len(self._inputs))[:, channel].astype(float)
        if self._samples.dtype.kind == "f":  # these are stored in their unit
            return samples
        adc = self._inputs[channel]
        programmed, scale, offset, signal_gain, signal_offset = (
            self._field("f", place, adc) for place in (730, 922, 986, 1050, 1114)
        )
        if (signal_gain, signal_offset) != (1, 0) and not self._field("h", 1410):  # nSignalType
            notes.append(
                f"a signal conditioner's gain of {signal_gain:g} and offset of {signal_offset:g} "
                "are applied; the header says that none was connected, so pCLAMP leaves them out"
            )
        gain = scale * programmed * signal_gain * self._telegraphed_gain(adc)
        step: float = self._field("f", 244) / self._field("i", 252) / gain  # range / resolution
        if not step:
            raise ValueError("its range of input is 0")
        return samples * step + float(offset - signal_offset)

    def _telegraphed_gain(self, adc: int) -> float:
        """Before version 1.7 one input has a telegraph; from 1.6 on, a long header has them all."""
        is_long = self.version >= 1.6 and self._start >= _TELEGRAPH_END
        if is_long and self._field("h", 4512, adc):
            return float(self._field("f", 4576, adc))
        is_enabled, its_input, _, gain = struct.unpack_from("<hhhf", self._data, 262)
        is_old = self.version < 1.7 or not is_long
        return float(gain) if is_old and is_enabled and its_input == adc else 1.0


def _text(field: bytes) -> str:
    field = field.lstrip(b"\0").partition(b"\0")[0]
    try:
        text = field.decode()
    except UnicodeError:  # Windows writes µ as B5, and DOS as E6
        text = field.replace(b"\xe6", b"\xb5").decode("cp1252", "replace")
    return text.strip() or "?"

"""Counter-based random numbers: each is a function of (seed, trial, channel, sample).

Nothing is carried from one draw to the next, so a trial's numbers cannot depend on which other
trials run, or where. The mixing function is SplitMix64's (Steele, Lea and Flood, "Fast splittable
pseudorandom number generators", with Stafford's constants).
"""

import hashlib
import math
from typing import Any

import numpy as np

from neurocontrol.kernel.simd.lanes import (
    Lanes,
    Words,
    any_lane,
    as_signed,
    floor,
    from_bits,
    kernel,
    spread,
    sqrt,
    to_bits,
    where,
)
from neurocontrol.kernel.simd.maths import log, quarter_turns

PAIR_BITS = 32
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def _mix(z: Any) -> Any:
    z = (z ^ (z >> 30)) * _FIRST
    z = (z ^ (z >> 27)) * _SECOND
    return z ^ (z >> 31)


_mix_lanes = kernel(_mix)


def keys(seed: int, trials: np.ndarray, channel: str) -> np.ndarray:
    """Return the key of each trial's stream on a named channel: a whole number below 2^52."""
    digest = hashlib.blake2b(f"{seed}/{channel}".encode(), digest_size=16).digest()
    offset, salt = np.frombuffer(digest, "<u8")
    bits = _mix(_mix(trials.astype(np.uint64) * _GOLDEN + offset) ^ salt)
    return np.asarray(bits >> 12, np.float64)


def uniforms(seed: int, trials: np.ndarray, channel: str) -> np.ndarray:
    """Return one number for each trial, uniform on the open interval (0, 1)."""
    return (keys(seed, trials, channel) + 0.5) * 2.0**-52


@kernel
def _unit(bits: Words) -> Lanes:
    return 2.0 - from_bits((bits >> 12) | (1023 << 52))  # in (0, 1]


@kernel
def _bits(stream: Words, sample: Lanes) -> Words:
    return _mix_lanes(_mix_lanes(to_bits(sample + 2.0**52) * _GOLDEN + stream) ^ stream)


@kernel
def uniform_pair(key: Lanes, sample: Lanes) -> tuple[Lanes, Lanes]:
    """Return two uniform numbers of `PAIR_BITS` bits, independent of the key's normal numbers."""
    bits = _bits(to_bits(key + 2.0**52) ^ _SECOND, sample)
    high, low = as_signed(bits >> PAIR_BITS), as_signed(bits & (2**PAIR_BITS - 1))
    return (high + 0.5) * 2.0**-PAIR_BITS, (low + 0.5) * 2.0**-PAIR_BITS


@kernel
def gaussian_pair(key: Lanes, sample: Lanes) -> tuple[Lanes, Lanes]:
    """Return two independent standard normal numbers (Box–Muller), for a whole ``sample``."""
    bits = _bits(to_bits(key + 2.0**52), sample)
    angle = 4.0 * _unit(_mix_lanes(bits + _GOLDEN))
    turns = floor(angle + 0.5)
    radius = sqrt(-2.0 * log(_unit(bits)))
    rest = (angle - turns) * (math.pi / 2)
    return radius * quarter_turns(rest, turns), radius * quarter_turns(rest, turns + 1.0)


@kernel
def gaussian(key: Lanes, sample: Lanes) -> Lanes:
    """Return one standard normal number."""
    return gaussian_pair(key, sample)[0]


@kernel
def gaussian_if(level: Lanes, key: Lanes, sample: Lanes) -> Lanes:
    """Return a standard normal number where the level is not 0, and 0 elsewhere."""
    wanted = level != 0.0
    return where(wanted, gaussian(key, sample), 0.0) if any_lane(wanted) else spread(0.0)

"""Spike detection, bursts and phase synchrony, on arrays."""

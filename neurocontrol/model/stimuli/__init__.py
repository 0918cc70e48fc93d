"""Signals in time: pulses, sines, traces and coloured noise."""

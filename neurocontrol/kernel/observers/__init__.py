"""Callbacks that read a step and never change it: recordings, metrics and spikes."""

"""Locate where guards cross 0 within a step, and act on it: switch, slide or reset."""

"""Closed loops, and the wiring of their blocks."""

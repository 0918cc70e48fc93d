"""Periodic orbits: finding them, following them along a parameter, and their phase."""

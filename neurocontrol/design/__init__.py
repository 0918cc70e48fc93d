"""Equilibria, linearisation and the export to python-control."""

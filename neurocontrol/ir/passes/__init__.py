"""Transformations of the IR: each takes a model and gives a model."""

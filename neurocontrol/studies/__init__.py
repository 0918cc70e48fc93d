"""Runs and studies: what users call, and the results that they get."""

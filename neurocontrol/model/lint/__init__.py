"""Lint for the Python in users' blocks, for what tracing would miss."""

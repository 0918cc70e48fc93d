"""Immutable values with declared fields, in which a dotted path names every number."""

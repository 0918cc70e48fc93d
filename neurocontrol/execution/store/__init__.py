"""Keeping finished trials on disk."""

"""Readers of electrophysiological recordings."""

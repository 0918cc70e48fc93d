"""Figures, from arrays and protocols. A result imports one, and Matplotlib, only to draw it."""

"""Interval arithmetic with outward rounding, and branch and bound on it."""

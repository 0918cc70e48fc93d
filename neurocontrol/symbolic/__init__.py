"""Traced values, their functions and calculus."""

"""Traced values, their functions and calculus, and equations made of them."""

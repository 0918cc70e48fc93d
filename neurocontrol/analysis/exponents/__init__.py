"""Lyapunov exponents, from the variational equations."""

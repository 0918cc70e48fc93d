"""Lyapunov functions: proofs on a loop's equations, and checks along a run."""

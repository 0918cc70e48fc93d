"""A Lyapunov function along a simulated run."""

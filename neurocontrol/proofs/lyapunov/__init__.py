"""The problem of a proof: the error equations, their ranges, and a candidate Lyapunov function."""

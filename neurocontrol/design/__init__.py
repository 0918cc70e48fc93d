"""Design and verification: Lyapunov functions, proofs and python-control."""

"""ODE and SDE solvers, one method in each file."""

"""The history of a delay differential equation (DDE). These change the solution."""

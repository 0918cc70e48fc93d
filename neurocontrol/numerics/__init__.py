"""Numerical methods on the IR: vector fields, Newton's method, continuation and eigenvalues."""

"""Exact algebra for proofs: sums of squares, switching surfaces and SMT."""

"""simulate, monte_carlo and sweep, and their results."""

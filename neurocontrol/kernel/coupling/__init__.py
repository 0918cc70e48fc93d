"""A network's edges, means and evolving weights. These change the solution."""

"""Networks of neurons, their graphs and their couplings."""

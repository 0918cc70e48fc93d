"""What watches each step of a solver: metrics, recording, peaks, growth and weights."""

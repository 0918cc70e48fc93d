"""One trial: run it, score it, and hold what it recorded."""

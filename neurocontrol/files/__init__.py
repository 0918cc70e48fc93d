"""Results and systems on disk."""

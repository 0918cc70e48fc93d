"""The laws that need a plant's derivatives, and so more than the public API."""

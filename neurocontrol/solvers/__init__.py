"""The engine: steppers, the driver that runs them, and the hooks that watch each step."""

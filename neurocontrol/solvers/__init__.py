"""The driver, and the steppers that it calls."""

"""Event location and Filippov sliding, for hybrid systems. These change the solution."""

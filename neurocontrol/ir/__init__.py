"""The intermediate representation (IR) that every tool reads."""

"""Exports of the IR to other tools."""

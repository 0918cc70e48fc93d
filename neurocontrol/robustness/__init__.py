"""Searches over many studies: margins, worst cases, sensitivities and tuning."""

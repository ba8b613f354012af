"""From masked maps to bandpowers and their leakage template."""

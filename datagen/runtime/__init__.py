"""Stored results, processes, memory, timing and progress. There is no physics here."""

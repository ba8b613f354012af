"""Whether the result of a run can be trusted, and if not, why."""

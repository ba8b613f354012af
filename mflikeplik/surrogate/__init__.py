"""A fit that stands in for a Boltzmann code near the posterior of a run."""

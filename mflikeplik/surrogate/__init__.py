"""A polynomial that stands in for CAMB near the posterior."""

"""Finding the posterior and the calls that it needs, and measuring the error there."""

"""The covariance of the bandpowers, with the noise and the corrections that it needs."""

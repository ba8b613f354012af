"""Corrects the analytic covariance with probes: a few simulated skies that measure its error."""

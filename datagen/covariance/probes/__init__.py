"""The exact covariance of a few sums of bandpowers, and the correction from it."""

"""What is asked of a finished chain: best fit, profile, evidence, tension and robustness."""

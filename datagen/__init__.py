"""From HEALPix maps to a dataset that mflikeplik reads."""

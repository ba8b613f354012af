"""File formats of a dataset. Each module reads into the same Dataset."""

"""One config at work: its input files, its masks, the keys of its results, and the handle."""

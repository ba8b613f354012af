"""Running the Boltzmann code (CAMB or CLASS), naming its outputs, and caching them on disk."""

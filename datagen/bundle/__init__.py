"""Regenerating the folder data/ of mflikeplik: ``python -m datagen.bundle --help``."""

"""Plik's model and its chi2. Arrays go in and arrays come out: no file, no sampler."""

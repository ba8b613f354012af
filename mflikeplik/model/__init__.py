"""Predicts bandpowers from CMB spectra and a declared foreground model, and computes their chi2.

A model is declared in YAML, bound to a dataset's bands, and then evaluated in two ways: directly in
`plain`, and as a quadratic form in `chi2`. docs/code.md lists the modules in order.
"""

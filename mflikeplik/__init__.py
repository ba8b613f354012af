"""The Planck 2018 high-ell multi-frequency likelihood for Cobaya."""

"""The likelihoods as Cobaya classes."""

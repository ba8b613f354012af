"""Long Metropolis-Hastings jumps for Cobaya's ``mcmc`` sampler."""

from mflikeplik.jumps.stepper import add_jumps

__all__ = ["add_jumps"]

"""The surrogate: a Cobaya theory that emulates CAMB or CLASS near the posterior of one run.

`boltzmann` calls CAMB or CLASS, `fitting` interpolates between those calls, and `search` decides
where to make them. `theory` and `sampler` are the classes that Cobaya sees. In this package "the
code" is the Boltzmann code, a "call" is one evaluation of it, and "the fit" is the interpolation.
"""

"""The surrogate: a Cobaya theory that emulates CAMB or CLASS near the posterior of one run.

`code` calls the Boltzmann code, `fitting` interpolates between those calls, and `search` decides
where to make them. `theory` and `sampler` are the classes that Cobaya sees. In this package "the
code" is the Boltzmann code, and a "call" is one evaluation of it.
"""

"""The search, which runs before a chain: it finds the posterior, and trains the fit there.

`rounds` is the main loop. `landscape` explores the posterior, `design` chooses the next Boltzmann
code calls, `accuracy` measures the fit's error, and `stopping` ends the loop.
"""

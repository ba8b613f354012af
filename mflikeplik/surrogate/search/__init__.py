"""The search, which runs before a chain: it finds the posterior, and trains the fit there.

`rounds` is the main loop, from the point that `start` chooses until `stopping` ends it. A round

1. fits the calls so far, which gives an `emulated_posterior` through the run's `cobaya_posterior`;
2. makes a `posterior_map` of that, with `gaussian`, `profiles`, `mode_finder` and `importance`;
3. chooses the `next_calls`, and a few `prior_calls` far from the peak;
4. measures the fit's `accuracy` on them.

`result` is what the chain then gets.
"""

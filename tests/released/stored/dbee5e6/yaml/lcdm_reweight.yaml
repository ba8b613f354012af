# Reweight the chain of lcdm.yaml with CAMB itself, into chains/lcdm.post.camb.
# `mflikeplik reweight CHAIN` does this for any chain. This file shows it with Cobaya's `post`.
output: chains/lcdm
post:
  suffix: camb
  skip: 0.3
  thin: 100  # each sample that is kept costs one CAMB call
  remove:
    theory: [mflikeplik.Surrogate]
    likelihood: [mflikeplik.TTTEEE, mflikeplik.LowTT, mflikeplik.LowEE]
    prior: [SZ]  # which comes back with the likelihood
    params: [H0, omegam, sigma8, S8, zrei, rdrag, age]
  add:
    theory:
      camb:
        extra_args: !defaults fragments/camb
    likelihood: !defaults fragments/bundled
    params: !defaults fragments/derived

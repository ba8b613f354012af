# The maximum of lcdm.yaml's posterior, in chains/lcdm_bestfit.minimum. Running it again replaces it.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
sampler:
  minimize: !defaults fragments/minimize
output: chains/lcdm_bestfit
force: true

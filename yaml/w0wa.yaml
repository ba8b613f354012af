# Dark energy from Planck's spectra and lensing, DESI and Union3. With -r it resumes.
#   cobaya-install yaml/w0wa.yaml --packages-path packages --skip-global
#   cobaya-run yaml/w0wa.yaml --packages-path packages
likelihood: !defaults [fragments/planck, fragments/desi_union3]
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults [fragments/camb, fragments/camb_ppf]
params: !defaults [fragments/lcdm, fragments/w0wa, fragments/neutrinos, fragments/derived]
prior:
  matter_domination: "lambda w, wa: 0 if w + wa < 0 else -np.inf"
sampler:
  mcmc: !defaults [fragments/mcmc, fragments/mcmc_tails]
output: chains/w0wa

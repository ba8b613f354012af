# The part of Planck that is combined with ACT: TT to 1000, TE and EE to 600, and SRoll2's low-ell
# EE. Add ACT's likelihood to it. With -r it resumes.
#   cobaya-install yaml/lcdm_act_cut.yaml --packages-path packages --skip-global
#   cobaya-run yaml/lcdm_act_cut.yaml --packages-path packages
likelihood:
  mflikeplik.TTTEEE_lite:
    dataset: bundled  # an approximation, which logs how good it is; publish with pr3
    # This follows the full Plik with the same cut. ACT cut Planck's plik_lite, which is 0.3 sigma
    # from that: to reproduce their results, give its folder as the dataset (docs/lite.md).
    commands: [crop TT -1 1000, crop TE -1 600, crop EE -1 600]
  planck_2018_lowl.TT:
  planck_2018_lowl.EE_sroll2:
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/lcdm_act_cut

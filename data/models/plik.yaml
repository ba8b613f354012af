# Plik, the Planck 2018 high-ell model (Planck 2018 V, section 3.3). Its frequency dependence is in
# the dataset's templates, or in an amplitude for each spectrum.
version: 1
extends: none
components:
  ksz: {spectra: TT, amplitude: ksz_norm, shape: {template: "dataset:ksz"}}
  tsz: {spectra: TT, amplitude: A_sz, shape: {template: "dataset:tsz"}}
  cib:
    spectra: TT
    amplitude: A_cib_217
    shape: {template: "dataset:cib", ell_0: 3000, alpha: cib_index, alpha_offset: 1.3}
  tsz_x_cib:
    spectra: TT
    amplitude: [xi_sz_cib, {A_sz: 0.5, A_cib_217: 0.5}]
    shape: {template: "dataset:tsz_x_cib"}
  point_sources: {spectra: TT, amplitude: "ps_A_{a}_{b}", shape: {as: cl, ell_0: 3000, alpha: 0}}
  dust: {spectra: TT, amplitude: "gal545_A_{pair}", shape: {template: "dataset:dust"}}
  dust_pol:
    part_of: dust
    spectra: [TE, EE]
    amplitude: "galf_{kind}_A_{pair}"
    shape: {as: cl, ell_0: 500, alpha: "galf_{kind}_index"}
  leakage:
    spectra: [TT, TE, EE]
    amplitude: 1
    shape: {template: "dataset:leakage", optional: true}
  subpixel:
    spectra: [TT, TE, EE]
    amplitude: {TE: 1, "*": "A_sbpx_{a}_{b}_{kind}"}
    shape: {template: "dataset:subpixel", optional: true}
  correlated_noise:
    spectra: [TT, TE, EE]
    amplitude:
      EE_100x100: A_cnoise_e2e_100_100_EE
      EE_143x143: A_cnoise_e2e_143_143_EE
      EE_217x217: A_cnoise_e2e_217_217_EE
      "*": 1
    shape: {template: "dataset:correlated_noise", optional: true}
gains:
  T: {A_planck: -1, "calib_{band}T": -0.5}
  E: {A_planck: -1, "calib_{band}P": -0.5, A_pol: -1}
bands:
  143: {gains: {T: {"calib_{band}T": 0}}} # The other maps are calibrated against this one.
params_from: planck_2018_highl_plik.TTTEEE
priors:
  SZ: {sum: {ksz_norm: 1, A_sz: 1.6}, mean: 9.5, sigma: 3}

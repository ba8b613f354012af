# Galactic dust, synchrotron and their correlation, in the form of Planck 2018 XI. An amplitude is
# D_ell in muK^2 (CMB units) at ell = 80, and at 353 GHz for dust or 30 GHz for synchrotron. The
# ranges are wide, as the amplitudes depend on the mask. All maps are taken to be calibrated.
version: 1
extends: none
seds:
  galactic_dust: {law: ModifiedBlackBody, nu_0: 353, beta: beta_dust, temp: T_dust}
  synchrotron: {law: PowerLaw, nu_0: 30, beta: beta_sync}
components:
  galactic_dust:
    spectra: [TT, TE, EE]
    amplitude: "A_dust_{kind}"
    sed: galactic_dust
    shape: {ell_0: 80, alpha: "alpha_dust_{kind}"}
  synchrotron:
    spectra: [TT, TE, EE]
    amplitude: "A_sync_{kind}"
    sed: synchrotron
    shape: {ell_0: 80, alpha: alpha_sync}
  dust_x_synchrotron:
    spectra: [TT, TE, EE]
    amplitude: [rho_dust_sync, {"A_dust_{kind}": 0.5, "A_sync_{kind}": 0.5}]
    sed: [galactic_dust, synchrotron]
    shape: {ell_0: 80, alpha: [0.5, {sum: ["alpha_dust_{kind}", alpha_sync]}]}
params:
  A_dust_TT: {prior: [0, 1.0e+6], ref: [2.0e+4, 200], proposal: 100, latex: 'A_\mathrm{d}^{TT}'}
  A_dust_TE: {prior: [0, 1.0e+4], ref: [500, 10], proposal: 10, latex: 'A_\mathrm{d}^{TE}'}
  A_dust_EE: {prior: [0, 1.0e+4], ref: [200, 4], proposal: 2, latex: 'A_\mathrm{d}^{EE}'}
  A_sync_TT: {prior: [0, 1.0e+4], ref: [100, 5], proposal: 5, latex: 'A_\mathrm{s}^{TT}'}
  A_sync_TE: {prior: [0, 1000], ref: [5, 0.5], proposal: 0.5, latex: 'A_\mathrm{s}^{TE}'}
  A_sync_EE: {prior: [0, 1000], ref: [8, 0.5], proposal: 0.5, latex: 'A_\mathrm{s}^{EE}'}
  beta_dust: {prior: [1, 2.5], ref: [1.53, 0.01], proposal: 0.01, latex: '\beta_\mathrm{d}'}
  beta_sync: {prior: [-4.5, -2], ref: [-3.1, 0.05], proposal: 0.05, latex: '\beta_\mathrm{s}'}
  rho_dust_sync: {prior: [-1, 1], ref: [0.1, 0.02], proposal: 0.02, latex: '\rho'}
  T_dust: {value: 19.6, latex: 'T_\mathrm{d}'}
  alpha_dust_TT: {value: -0.6, latex: '\alpha_\mathrm{d}^{TT}'}
  alpha_dust_TE: {value: -0.5, latex: '\alpha_\mathrm{d}^{TE}'}
  alpha_dust_EE: {value: -0.42, latex: '\alpha_\mathrm{d}^{EE}'}
  alpha_sync: {value: -0.8, latex: '\alpha_\mathrm{s}'}

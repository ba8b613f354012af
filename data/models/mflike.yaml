# The model of MFLike 1.0.2 (Simons Observatory), with its parameters' names, ranges and fixed
# values. An amplitude is D_ell in muK^2 at 150 GHz and ell_0. The bands are the dataset's.
version: 1
extends: none
bands:
  "*": {shift: "bandint_shift_{band}"}
seds:
  tsz: {law: ThermalSZ, nu_0: 150}
  clustered_cib: {law: ModifiedBlackBody, nu_0: 150, beta: beta_c, temp: T_d}
  poisson_cib: {law: ModifiedBlackBody, nu_0: 150, beta: beta_p, temp: T_d}
  dust: {law: ModifiedBlackBody, nu_0: 150, beta: beta_d, temp: T_effd}
  radio: {law: PowerLaw, nu_0: 150, beta: beta_s}
components:
  ksz:
    spectra: TT
    amplitude: a_kSZ
    shape: {template: ksz_bat, ell_0: 3000}
  tsz:
    spectra: TT
    amplitude: a_tSZ
    sed: tsz
    shape: {template: tsz_150_bat, ell_0: 3000, alpha: alpha_tSZ}
  cib:
    spectra: TT
    amplitude: a_c
    sed: clustered_cib
    shape: {template: cib_Choi2020, ell_0: 3000}
  tsz_x_cib:
    spectra: TT
    amplitude: [-1, xi, {a_tSZ: 0.5, a_c: 0.5}]
    sed: [tsz, clustered_cib]
    shape: {template: sz_x_cib, ell_0: 3000}
  poisson_cib:
    spectra: TT
    amplitude: a_p
    sed: poisson_cib
    shape: {of: ell(ell+1), ell_0: 3000, alpha: alpha_p}
  radio:
    spectra: [TT, TE, EE]
    amplitude: {TT: a_s, TE: a_pste, EE: a_psee}
    sed: radio
    shape: {of: ell(ell+1), ell_0: 3000, alpha: alpha_s}
  dust:
    spectra: [TT, TE, EE]
    amplitude: {TT: a_gtt, TE: a_gte, EE: a_gee}
    sed: dust
    shape: {ell_0: 500, alpha: {TT: alpha_dT, "*": alpha_dE}}
gains:
  T: {calG_all: -1, "cal_{band}": -1, "calT_{band}": -1}
  E: {calG_all: -1, "cal_{band}": -1, "calE_{band}": -1}
angle: "alpha_{band}"
params:
  a_tSZ: {prior: [1.5, 5], ref: [3.4, 0.1], proposal: 0.05, latex: 'a_\mathrm{tSZ}'}
  alpha_tSZ: {prior: [-5, 5], ref: [-0.5, 0.05], proposal: 0.1, latex: '\alpha_\mathrm{tSZ}'}
  a_kSZ: {prior: [0, 10], ref: [1.5, 0.2], proposal: 0.1, latex: 'a_\mathrm{kSZ}'}
  a_c: {prior: [0, 10], ref: [3.7, 0.2], proposal: 0.1, latex: 'a_\mathrm{c}'}
  beta_c: {prior: [1, 4], ref: [1.9, 0.05], proposal: 0.03, latex: '\beta_\mathrm{c}'}
  xi: {prior: [0, 0.2], ref: [0.08, 0.02], proposal: 0.03, latex: '\xi'}
  a_p: {prior: [2, 12], ref: [7.6, 0.1], proposal: 0.1, latex: 'a_\mathrm{p}'}
  beta_p: {prior: [1, 4], ref: [1.9, 0.05], proposal: 0.03, latex: '\beta_\mathrm{p}'}
  a_s: {prior: [1, 7], ref: [2.9, 0.05], proposal: 0.02, latex: 'a_\mathrm{s}^{TT}'}
  a_pste: {prior: [-1, 1], ref: [0, 0.01], proposal: 0.01, latex: 'a_\mathrm{s}^{TE}'}
  a_psee: {prior: [0, 1], ref: [0.02, 0.005], proposal: 0.01, latex: 'a_\mathrm{s}^{EE}'}
  beta_s: {prior: [-3.6, -1.5], ref: [-2.8, 0.05], proposal: 0.05, latex: '\beta_\mathrm{s}'}
  a_gtt: {prior: [0, 10], ref: [8, 0.2], proposal: 0.1, latex: 'a_\mathrm{dust}^{TT}'}
  a_gte: {prior: [0, 11], ref: [0.42, 0.01], proposal: 0.01, latex: 'a_\mathrm{dust}^{TE}'}
  a_gee: {prior: [0, 5], ref: [0.17, 0.005], proposal: 0.003, latex: 'a_\mathrm{dust}^{EE}'}
  T_d: {value: 9.7, latex: 'T_\mathrm{CIB}'}
  T_effd: {value: 19.6, latex: 'T_\mathrm{dust}'}
  beta_d: {value: 1.5, latex: '\beta_\mathrm{dust}'}
  alpha_dT: {value: -0.6, latex: '\alpha_\mathrm{dust}^T'}
  alpha_dE: {value: -0.4, latex: '\alpha_\mathrm{dust}^E'}
  alpha_p: {value: 1, latex: '\alpha_\mathrm{p}'}
  alpha_s: {value: 1, latex: '\alpha_\mathrm{s}'}
  calG_all: {value: 1, latex: 'c_\mathrm{all}'}
  "cal_{band}": {value: 1, latex: 'c_\mathrm{{band}}'}
  "calT_{band}": {value: 1, latex: 'c^T_\mathrm{{band}}'}
  "calE_{band}": {value: 1, latex: 'c^E_\mathrm{{band}}'}
  "alpha_{band}": {value: 0, latex: '\psi_\mathrm{{band}}'}
  "bandint_shift_{band}": {value: 0, latex: '\Delta\nu_\mathrm{{band}}'}

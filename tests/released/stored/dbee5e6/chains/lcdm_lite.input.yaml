theory:
  mflikeplik.Surrogate:
    extra_args:
      lens_potential_accuracy: 1
      halofit_version: mead
      recfast_approx_model: planck
      bbn_predictor: PArthENoPE_880.2_standard.dat
      standard_neutrino_neff: 3.046
      theta_H0_range:
      - 20
      - 100
likelihood:
  mflikeplik.TTTEEE_lite:
    dataset: bundled
  mflikeplik.LowTT: null
  mflikeplik.LowEE: null
params:
  ombh2:
    prior:
      min: 0.005
      max: 0.1
    ref:
      dist: norm
      loc: 0.02236
      scale: 0.0001
    proposal: 0.0001
    latex: \Omega_\mathrm{b} h^2
  omch2:
    prior:
      min: 0.001
      max: 0.99
    ref:
      dist: norm
      loc: 0.1202
      scale: 0.001
    proposal: 0.0005
    latex: \Omega_\mathrm{c} h^2
  theta_MC_100:
    prior:
      min: 0.5
      max: 10
    ref:
      dist: norm
      loc: 1.0409
      scale: 0.0003
    proposal: 0.0002
    latex: 100\theta_\mathrm{MC}
    renames: theta
    drop: true
  tau:
    prior:
      min: 0.01
      max: 0.8
    ref:
      dist: norm
      loc: 0.054
      scale: 0.003
    proposal: 0.003
    latex: \tau
  logA:
    prior:
      min: 1.61
      max: 3.91
    ref:
      dist: norm
      loc: 3.045
      scale: 0.003
    proposal: 0.001
    latex: \ln(10^{10} A_\mathrm{s})
    drop: true
  ns:
    prior:
      min: 0.8
      max: 1.2
    ref:
      dist: norm
      loc: 0.965
      scale: 0.004
    proposal: 0.002
    latex: n_\mathrm{s}
  cosmomc_theta:
    value: 'lambda theta_MC_100: 0.01 * theta_MC_100'
    derived: false
  As:
    value: 'lambda logA: 1e-10 * np.exp(logA)'
    latex: A_\mathrm{s}
  mnu: 0.06
  nnu: 3.046
  H0:
    latex: H_0
    min: 20
    max: 100
  omegam:
    latex: \Omega_\mathrm{m}
  sigma8:
    latex: \sigma_8
  S8:
    derived: 'lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5'
    latex: S_8
  zrei:
    latex: z_\mathrm{re}
  rdrag:
    latex: r_\mathrm{drag}
  age:
    latex: \mathrm{Age}/\mathrm{Gyr}
sampler:
  mcmc:
    Rminus1_stop: 0.02
    covmat: auto
    learn_every: 3500
    measure_speeds: false
    oversample_power: 0.5
    output_every: 15s
    max_samples: 60
output: lcdm_lite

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
    region: null
    renames:
      omegabh2: ombh2
      omegach2: omch2
      omegal: omega_de
      omegak: omk
      yhe: YHe
      yheused: YHe
      YpBBN: Y_p
    speed: 300
    stop_at_error: false
    version: 2.0.5
    input_params:
    - ombh2
    - omch2
    - tau
    - ns
    - cosmomc_theta
    - As
    - mnu
    - nnu
    output_params:
    - H0
    - omegam
    - sigma8
    - zrei
    - rdrag
    - age
likelihood:
  mflikeplik.TTTEEE_lite:
    type: CMB
    dataset: bundled
    bandpowers: null
    covariance: null
    foregrounds: null
    systematics: null
    lmin: null
    lmax: null
    commands: null
    clik_file: null
    path: null
    product_id: null
    speed: 20000
    stop_at_error: false
    version: 0.1.0+data1.bb5f0f276b05db5c56155dbb0000000000000000
    aliases:
    - plikHM_TTTEEE
    input_params:
    - A_planck
    output_params: []
  mflikeplik.LowTT:
    type: CMB
    speed: 50000
    stop_at_error: false
    version: null
    input_params:
    - A_planck
    output_params: []
  mflikeplik.LowEE:
    type: CMB
    speed: 50000
    stop_at_error: false
    version: '2'
    input_params:
    - A_planck
    output_params: []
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
    renames:
    - omegabh2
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
    renames:
    - omegach2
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
    derived: true
  mnu:
    value: 0.06
  nnu:
    value: 3.046
  H0:
    latex: H_0
    min: 20
    max: 100
    derived: true
  omegam:
    latex: \Omega_\mathrm{m}
    derived: true
  sigma8:
    latex: \sigma_8
    derived: true
  S8:
    derived: 'lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5'
    latex: S_8
  zrei:
    latex: z_\mathrm{re}
    derived: true
  rdrag:
    latex: r_\mathrm{drag}
    derived: true
  age:
    latex: \mathrm{Age}/\mathrm{Gyr}
    derived: true
  A_planck:
    prior:
      dist: norm
      loc: 1
      scale: 0.0025
    ref:
      dist: norm
      loc: 1
      scale: 0.002
    proposal: 0.0005
    latex: y_\mathrm{cal}
    renames: calPlanck
  chi2__CMB:
    latex: \chi^2_\mathrm{CMB}
    derived: true
sampler:
  mcmc:
    sampler_type: mcmc
    supports_periodic_params: true
    burn_in: 0
    max_tries: 40d
    covmat: auto
    covmat_params: null
    proposal_scale: 2.4
    output_every: 15s
    learn_every: 3500
    temperature: 1
    learn_proposal: true
    learn_proposal_Rminus1_max: 2.0
    learn_proposal_Rminus1_max_early: 30.0
    learn_proposal_Rminus1_min: 0.0
    max_samples: 60
    Rminus1_stop: 0.02
    Rminus1_cl_stop: 0.2
    Rminus1_cl_level: 0.95
    Rminus1_single_split: 4
    measure_speeds: false
    oversample_power: 0.5
    oversample_thin: true
    drag: false
    blocking:
    - - 1
      - - ombh2
        - omch2
        - theta_MC_100
        - tau
        - logA
        - ns
    - - 2
      - - A_planck
    callback_function: null
    callback_every: null
    seed: null
    check_every: null
    oversample: null
    drag_limits: null
    fallback_covmat_scale: 4
    version: 3.6.2
output: lcdm_lite
version: 3.6.2

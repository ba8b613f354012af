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
  mflikeplik.TTTEEE:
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
    version: 0.1.0
    aliases:
    - plikHM_TTTEEE
    prior:
      SZ: 'lambda ksz_norm, A_sz: stats.norm.logpdf(ksz_norm+1.6*A_sz, loc=9.5, scale=3.0)'
    input_params:
    - A_planck
    - calib_100T
    - calib_217T
    - A_pol
    - calib_100P
    - calib_143P
    - calib_217P
    - cib_index
    - A_cib_217
    - xi_sz_cib
    - A_sz
    - ksz_norm
    - gal545_A_100
    - gal545_A_143
    - gal545_A_143_217
    - gal545_A_217
    - A_sbpx_100_100_TT
    - A_sbpx_143_143_TT
    - A_sbpx_143_217_TT
    - A_sbpx_217_217_TT
    - ps_A_100_100
    - ps_A_143_143
    - ps_A_143_217
    - ps_A_217_217
    - galf_TE_index
    - galf_TE_A_100
    - galf_TE_A_100_143
    - galf_TE_A_100_217
    - galf_TE_A_143
    - galf_TE_A_143_217
    - galf_TE_A_217
    - galf_EE_index
    - galf_EE_A_100
    - galf_EE_A_100_143
    - galf_EE_A_100_217
    - galf_EE_A_143
    - galf_EE_A_143_217
    - galf_EE_A_217
    - A_cnoise_e2e_100_100_EE
    - A_cnoise_e2e_143_143_EE
    - A_cnoise_e2e_217_217_EE
    - A_sbpx_100_100_EE
    - A_sbpx_100_143_EE
    - A_sbpx_100_217_EE
    - A_sbpx_143_143_EE
    - A_sbpx_143_217_EE
    - A_sbpx_217_217_EE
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
    version: null
    input_params:
    - A_planck
    output_params: []
prior:
  SZ: 'lambda ksz_norm, A_sz: stats.norm.logpdf(ksz_norm+1.6*A_sz, loc=9.5, scale=3.0)'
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
  calib_100T:
    prior:
      dist: norm
      loc: 1.0002
      scale: 0.0007
    ref:
      dist: norm
      loc: 1.0002
      scale: 0.001
    proposal: 0.0005
    latex: c_{100}
    renames: cal0
  calib_217T:
    prior:
      dist: norm
      loc: 0.99805
      scale: 0.00065
    ref:
      dist: norm
      loc: 0.99805
      scale: 0.001
    proposal: 0.0005
    latex: c_{217}
    renames: cal2
  A_pol:
    value: 1
  calib_100P:
    value: 1.021
  calib_143P:
    value: 0.966
  calib_217P:
    value: 1.04
  cib_index:
    value: -1.3
  A_cib_217:
    prior:
      dist: uniform
      min: 0
      max: 200
    ref:
      dist: norm
      loc: 67
      scale: 10
    proposal: 1.2
    latex: A^\mathrm{CIB}_{217}
    renames: acib217
  xi_sz_cib:
    prior:
      dist: uniform
      min: 0
      max: 1
    ref:
      dist: halfnorm
      loc: 0
      scale: 0.1
    proposal: 0.1
    latex: \xi^{\mathrm{tSZ}\times\mathrm{CIB}}
    renames: xi
  A_sz:
    prior:
      dist: uniform
      min: 0
      max: 10
    ref:
      dist: norm
      loc: 7
      scale: 2
    proposal: 0.6
    latex: A^\mathrm{tSZ}_{143}
    renames: asz143
  ksz_norm:
    prior:
      dist: uniform
      min: 0
      max: 10
    ref:
      dist: halfnorm
      loc: 0
      scale: 3
    proposal: 1
    latex: A^\mathrm{kSZ}
    renames: aksz
  gal545_A_100:
    prior:
      dist: norm
      loc: 8.6
      scale: 2
    ref:
      dist: norm
      loc: 7
      scale: 2
    proposal: 1
    latex: A^\mathrm{dustTT}_{100}
    renames: kgal100
  gal545_A_143:
    prior:
      dist: norm
      loc: 10.6
      scale: 2
    ref:
      dist: norm
      loc: 9
      scale: 2
    proposal: 1
    latex: A^\mathrm{dustTT}_{143}
    renames: kgal143
  gal545_A_143_217:
    prior:
      dist: norm
      loc: 23.5
      scale: 8.5
    ref:
      dist: norm
      loc: 21
      scale: 4
    proposal: 1.5
    latex: A^\mathrm{dustTT}_{\mathrm{143}\times\mathrm{217}}
    renames: kgal143217
  gal545_A_217:
    prior:
      dist: norm
      loc: 91.9
      scale: 20
    ref:
      dist: norm
      loc: 80
      scale: 15
    proposal: 2
    latex: A^\mathrm{dustTT}_{217}
    renames: kgal217
  A_sbpx_100_100_TT:
    value: 1
  A_sbpx_143_143_TT:
    value: 1
  A_sbpx_143_217_TT:
    value: 1
  A_sbpx_217_217_TT:
    value: 1
  ps_A_100_100:
    prior:
      dist: uniform
      min: 0
      max: 400
    ref:
      dist: norm
      loc: 257
      scale: 24
    proposal: 17
    latex: A^\mathrm{PS}_{100}
    renames: aps100
  ps_A_143_143:
    prior:
      dist: uniform
      min: 0
      max: 400
    ref:
      dist: norm
      loc: 47
      scale: 10
    proposal: 3
    latex: A^\mathrm{PS}_{143}
    renames: aps143
  ps_A_143_217:
    prior:
      dist: uniform
      min: 0
      max: 400
    ref:
      dist: norm
      loc: 40
      scale: 12
    proposal: 2
    latex: A^\mathrm{PS}_{\mathrm{143}\times\mathrm{217}}
    renames: aps143217
  ps_A_217_217:
    prior:
      dist: uniform
      min: 0
      max: 400
    ref:
      dist: norm
      loc: 104
      scale: 13
    proposal: 2.5
    latex: A^\mathrm{PS}_{217}
    renames: aps217
  galf_TE_index:
    value: -2.4
  galf_TE_A_100:
    prior:
      dist: norm
      loc: 0.13
      scale: 0.042
    ref:
      dist: norm
      loc: 0.13
      scale: 0.1
    proposal: 0.1
    latex: A^\mathrm{dustTE}_{100}
    renames: galfTE100
  galf_TE_A_100_143:
    prior:
      dist: norm
      loc: 0.13
      scale: 0.036
    ref:
      dist: norm
      loc: 0.13
      scale: 0.1
    proposal: 0.1
    latex: A^\mathrm{dustTE}_{\mathrm{100}\times\mathrm{143}}
    renames: galfTE100143
  galf_TE_A_100_217:
    prior:
      dist: norm
      loc: 0.46
      scale: 0.09
    ref:
      dist: norm
      loc: 0.46
      scale: 0.1
    proposal: 0.1
    latex: A^\mathrm{dustTE}_{\mathrm{100}\times\mathrm{217}}
    renames: galfTE100217
  galf_TE_A_143:
    prior:
      dist: norm
      loc: 0.207
      scale: 0.072
    ref:
      dist: norm
      loc: 0.207
      scale: 0.1
    proposal: 0.1
    latex: A^\mathrm{dustTE}_{143}
    renames: galfTE143
  galf_TE_A_143_217:
    prior:
      dist: norm
      loc: 0.69
      scale: 0.09
    ref:
      dist: norm
      loc: 0.69
      scale: 0.1
    proposal: 0.1
    latex: A^\mathrm{dustTE}_{\mathrm{143}\times\mathrm{217}}
    renames: galfTE143217
  galf_TE_A_217:
    prior:
      dist: norm
      loc: 1.938
      scale: 0.54
    ref:
      dist: norm
      loc: 1.938
      scale: 0.2
    proposal: 0.2
    latex: A^\mathrm{dustTE}_{217}
    renames: galfTE217
  galf_EE_index:
    value: -2.4
  galf_EE_A_100:
    value: 0.055
    latex: A^\mathrm{dustEE}_{100}
    renames: galfEE100
  galf_EE_A_100_143:
    value: 0.04
    latex: A^\mathrm{dustEE}_{\mathrm{100}\times\mathrm{143}}
    renames: galfEE100143
  galf_EE_A_100_217:
    value: 0.094
    latex: A^\mathrm{dustEE}_{\mathrm{100}\times\mathrm{217}}
    renames: galfEE100217
  galf_EE_A_143:
    value: 0.086
    latex: A^\mathrm{dustEE}_{143}
    renames: galfEE143
  galf_EE_A_143_217:
    value: 0.21
    latex: A^\mathrm{dustEE}_{\mathrm{143}\times\mathrm{217}}
    renames: galfEE143217
  galf_EE_A_217:
    value: 0.7
    latex: A^\mathrm{dustEE}_{217}
    renames: galfEE217
  A_cnoise_e2e_100_100_EE:
    value: 1
  A_cnoise_e2e_143_143_EE:
    value: 1
  A_cnoise_e2e_217_217_EE:
    value: 1
  A_sbpx_100_100_EE:
    value: 1
  A_sbpx_100_143_EE:
    value: 1
  A_sbpx_100_217_EE:
    value: 1
  A_sbpx_143_143_EE:
    value: 1
  A_sbpx_143_217_EE:
    value: 1
  A_sbpx_217_217_EE:
    value: 1
  chi2__CMB:
    latex: \chi^2_\mathrm{CMB}
    derived: true
sampler:
  mcmc:
    sampler_type: mcmc
    supports_periodic_params: true
    burn_in: 0
    max_tries: 40d
    covmat:
    - - 2.092e-08
      - -1.127e-07
      - 1.789e-08
      - 2.509e-07
      - 3.439e-07
      - 2.803e-07
      - 1.876e-08
      - 2.047e-09
      - -7.97e-10
      - -6.003e-05
      - 1.199e-06
      - 2.076e-05
      - -3.336e-05
      - -1.105e-06
      - -9.946e-07
      - -5.245e-06
      - 3.879e-06
      - -0.000315
      - -0.0001901
      - -4.878e-05
      - 4.446e-06
      - -6.029e-08
      - -1.608e-07
      - -7.292e-08
      - -3.174e-07
      - -7.809e-07
      - -9.261e-07
    - - -1.127e-07
      - 1.874e-06
      - -1.622e-07
      - -2.444e-06
      - -6.044e-07
      - -4.225e-06
      - -1.235e-07
      - 5.528e-09
      - 9.605e-09
      - 6.355e-05
      - -6.681e-06
      - -3.673e-05
      - 4.076e-05
      - -4.732e-05
      - -3.68e-05
      - -3.805e-05
      - 2.076e-05
      - 0.001079
      - 0.0006998
      - 0.0003858
      - 0.0004203
      - 1.714e-06
      - 1.093e-06
      - -2.908e-06
      - 1.694e-06
      - 4.654e-06
      - 6.662e-06
    - - 1.789e-08
      - -1.622e-07
      - 1.023e-07
      - 2.669e-07
      - 2.936e-07
      - 5.111e-07
      - 3.409e-08
      - -1.182e-09
      - 2.867e-10
      - -7.746e-06
      - 5.297e-07
      - 2.341e-05
      - -1.001e-05
      - 5.306e-06
      - 3.227e-06
      - 4.662e-06
      - 4.1e-06
      - -0.0002959
      - -7.977e-05
      - 1.714e-05
      - -2.714e-06
      - -1.02e-07
      - -9.894e-08
      - 1.138e-07
      - -1.343e-07
      - -1.017e-06
      - -9.774e-09
    - - 2.509e-07
      - -2.444e-06
      - 2.669e-07
      - 6.142e-05
      - 0.0001172
      - 8.915e-06
      - 3.2e-08
      - 4.929e-08
      - -7.46e-08
      - -0.002333
      - 6.674e-05
      - 0.0008905
      - -0.001203
      - -0.0001941
      - -0.0005197
      - -0.0005421
      - -0.0003049
      - -0.01646
      - -0.006121
      - 6.459e-05
      - 0.001478
      - 8.964e-07
      - -3.882e-06
      - 1.129e-05
      - -1.246e-05
      - -3.598e-06
      - 2.017e-05
    - - 3.439e-07
      - -6.044e-07
      - 2.936e-07
      - 0.0001172
      - 0.000263
      - 6.184e-06
      - 1.287e-05
      - 2.398e-07
      - -1.498e-07
      - -0.004843
      - 0.0001608
      - 0.002115
      - -0.003492
      - -0.0009204
      - -0.001539
      - -0.001339
      - 0.001554
      - -0.02783
      - -0.009426
      - 0.005111
      - 0.011
      - 4.151e-06
      - -5.018e-06
      - 1.367e-05
      - -1.847e-05
      - 1.014e-06
      - 6.309e-05
    - - 2.803e-07
      - -4.225e-06
      - 5.111e-07
      - 8.915e-06
      - 6.184e-06
      - 1.798e-05
      - 3.379e-08
      - -1.041e-07
      - -5.675e-08
      - -0.003015
      - 0.0001524
      - 0.0008386
      - -0.001663
      - 0.0003161
      - -0.0001598
      - -0.0001166
      - 6.232e-05
      - -0.02152
      - -0.005544
      - 0.001977
      - 0.002546
      - -1.996e-06
      - -1.719e-06
      - 4.994e-06
      - -5.818e-06
      - -1.05e-05
      - 7.681e-06
    - - 1.876e-08
      - -1.235e-07
      - 3.409e-08
      - 3.2e-08
      - 1.287e-05
      - 3.379e-08
      - 6.402e-06
      - -3.697e-09
      - -4.876e-09
      - 0.000696
      - -6.944e-06
      - 0.0001362
      - -0.0002238
      - -7.343e-05
      - -1.612e-05
      - 6.617e-05
      - 0.0008675
      - 0.00364
      - 0.0006756
      - 0.0009214
      - 0.001915
      - -6.925e-07
      - 7.294e-07
      - -6.643e-07
      - 2.26e-06
      - -4.541e-07
      - 7.162e-06
    - - 2.047e-09
      - 5.528e-09
      - -1.182e-09
      - 4.929e-08
      - 2.398e-07
      - -1.041e-07
      - -3.697e-09
      - 3.593e-07
      - 2.007e-09
      - -0.0001647
      - 2.48e-06
      - 0.0001084
      - -6.557e-05
      - 0.0001744
      - -0.0001865
      - -9.667e-06
      - 4.149e-05
      - 0.003849
      - 3.444e-05
      - 0.0003519
      - 0.0004093
      - -4.579e-09
      - 2.716e-08
      - -4.631e-07
      - 1.077e-07
      - -4.249e-07
      - -4.616e-06
    - - -7.97e-10
      - 9.605e-09
      - 2.867e-10
      - -7.46e-08
      - -1.498e-07
      - -5.675e-08
      - -4.876e-09
      - 2.007e-09
      - 3.807e-07
      - 0.0007771
      - -5.059e-06
      - -6.625e-05
      - 1.311e-05
      - 3.501e-06
      - -3.323e-05
      - 0.0004668
      - 0.0008827
      - 0.0008387
      - -3.709e-05
      - -0.0004815
      - -0.00139
      - -2.896e-07
      - -1.134e-07
      - 8.99e-07
      - -2.433e-07
      - -3.661e-07
      - -4.078e-06
    - - -6.003e-05
      - 6.355e-05
      - -7.746e-06
      - -0.002333
      - -0.004843
      - -0.003015
      - 0.000696
      - -0.0001647
      - 0.0007771
      - 30.05
      - -0.4856
      - -1.127
      - -0.04184
      - 0.1266
      - 0.305
      - -5.056
      - -19.71
      - 34.71
      - -0.4493
      - -16.54
      - -41.45
      - -0.003408
      - -0.002295
      - -0.01021
      - -0.0004098
      - 0.008164
      - -0.003886
    - - 1.199e-06
      - -6.681e-06
      - 5.297e-07
      - 6.674e-05
      - 0.0001608
      - 0.0001524
      - -6.944e-06
      - 2.48e-06
      - -5.059e-06
      - -0.4856
      - 0.07915
      - -0.03308
      - 0.03348
      - -0.02377
      - -0.0003762
      - 0.1421
      - 0.1494
      - -0.9536
      - 0.9761
      - 1.991
      - 0.8353
      - 0.0002234
      - 0.000314
      - -0.0005463
      - -0.0001606
      - -0.0002083
      - -0.0001583
    - - 2.076e-05
      - -3.673e-05
      - 2.341e-05
      - 0.0008905
      - 0.002115
      - 0.0008386
      - 0.0001362
      - 0.0001084
      - -6.625e-05
      - -1.127
      - -0.03308
      - 3.834
      - -2.649
      - -0.1891
      - 0.07496
      - 2.175
      - 2.232
      - -26.89
      - -2.906
      - 9.135
      - 6.013
      - 0.001289
      - -0.0003927
      - -0.001722
      - 0.001171
      - -0.002523
      - -0.0008611
    - - -3.336e-05
      - 4.076e-05
      - -1.001e-05
      - -0.001203
      - -0.003492
      - -0.001663
      - -0.0002238
      - -6.557e-05
      - 1.311e-05
      - -0.04184
      - 0.03348
      - -2.649
      - 5.9
      - 0.08122
      - -0.1032
      - -1.735
      - -1.514
      - 11.19
      - -5.25
      - -12.89
      - -9.663
      - -0.001066
      - 0.0006067
      - 0.005127
      - 0.001554
      - -0.00113
      - -0.003095
    - - -1.105e-06
      - -4.732e-05
      - 5.306e-06
      - -0.0001941
      - -0.0009204
      - 0.0003161
      - -7.343e-05
      - 0.0001744
      - 3.501e-06
      - 0.1266
      - -0.02377
      - -0.1891
      - 0.08122
      - 3.402
      - 0.6017
      - 0.2545
      - 0.2496
      - -5.29
      - -0.568
      - -1.237
      - -0.5406
      - 0.0004369
      - 0.0001327
      - -0.000906
      - 2.137e-06
      - -0.001405
      - 0.0004574
    - - -9.946e-07
      - -3.68e-05
      - 3.227e-06
      - -0.0005197
      - -0.001539
      - -0.0001598
      - -1.612e-05
      - -0.0001865
      - -3.323e-05
      - 0.305
      - -0.0003762
      - 0.07496
      - -0.1032
      - 0.6017
      - 3.264
      - 2.753
      - 2.259
      - 4.201
      - -1.278
      - -0.5508
      - -0.7917
      - -0.0002989
      - -0.0003567
      - -0.0001826
      - -5.241e-05
      - 0.0007115
      - 0.002792
    - - -5.245e-06
      - -3.805e-05
      - 4.662e-06
      - -0.0005421
      - -0.001339
      - -0.0001166
      - 6.617e-05
      - -9.667e-06
      - 0.0004668
      - -5.056
      - 0.1421
      - 2.175
      - -1.735
      - 0.2545
      - 2.753
      - 13.26
      - 18.8
      - -8.703
      - 4.214
      - 6.646
      - 5.147
      - 0.001823
      - 0.002381
      - -0.001302
      - 0.003504
      - -0.001687
      - -0.003882
    - - 3.879e-06
      - 2.076e-05
      - 4.1e-06
      - -0.0003049
      - 0.001554
      - 6.232e-05
      - 0.0008675
      - 4.149e-05
      - 0.0008827
      - -19.71
      - 0.1494
      - 2.232
      - -1.514
      - 0.2496
      - 2.259
      - 18.8
      - 38.61
      - -14.98
      - 4.302
      - 8.249
      - 20.7
      - 0.001616
      - 0.003306
      - 0.01118
      - 0.005756
      - -0.003034
      - -0.007676
    - - -0.000315
      - 0.001079
      - -0.0002959
      - -0.01646
      - -0.02783
      - -0.02152
      - 0.00364
      - 0.003849
      - 0.0008387
      - 34.71
      - -0.9536
      - -26.89
      - 11.19
      - -5.29
      - 4.201
      - -8.703
      - -14.98
      - 692.7
      - 54.41
      - -67.8
      - -58.27
      - -0.01763
      - -0.003527
      - 0.0231
      - 0.00722
      - 0.02503
      - -0.1118
    - - -0.0001901
      - 0.0006998
      - -7.977e-05
      - -0.006121
      - -0.009426
      - -0.005544
      - 0.0006756
      - 3.444e-05
      - -3.709e-05
      - -0.4493
      - 0.9761
      - -2.906
      - -5.25
      - -0.568
      - -1.278
      - 4.214
      - 4.302
      - 54.41
      - 58.89
      - 45.87
      - 18.9
      - 0.006353
      - 0.008102
      - -0.01958
      - -0.0004205
      - 0.006777
      - -0.01297
    - - -4.878e-05
      - 0.0003858
      - 1.714e-05
      - 6.459e-05
      - 0.005111
      - 0.001977
      - 0.0009214
      - 0.0003519
      - -0.0004815
      - -16.54
      - 1.991
      - 9.135
      - -12.89
      - -1.237
      - -0.5508
      - 6.646
      - 8.249
      - -67.8
      - 45.87
      - 106.0
      - 61.05
      - 0.01161
      - 0.008079
      - -0.02302
      - -0.006119
      - -0.003102
      - -0.01557
    - - 4.446e-06
      - 0.0004203
      - -2.714e-06
      - 0.001478
      - 0.011
      - 0.002546
      - 0.001915
      - 0.0004093
      - -0.00139
      - -41.45
      - 0.8353
      - 6.013
      - -9.663
      - -0.5406
      - -0.7917
      - 5.147
      - 20.7
      - -58.27
      - 18.9
      - 61.05
      - 91.55
      - 0.00773
      - 0.002896
      - -0.0002718
      - -0.001432
      - -0.005458
      - 0.01503
    - - -6.029e-08
      - 1.714e-06
      - -1.02e-07
      - 8.964e-07
      - 4.151e-06
      - -1.996e-06
      - -6.925e-07
      - -4.579e-09
      - -2.896e-07
      - -0.003408
      - 0.0002234
      - 0.001289
      - -0.001066
      - 0.0004369
      - -0.0002989
      - 0.001823
      - 0.001616
      - -0.01763
      - 0.006353
      - 0.01161
      - 0.00773
      - 0.001436
      - 0.0002867
      - 3.588e-05
      - -0.0004125
      - -7.836e-05
      - -8.0e-05
    - - -1.608e-07
      - 1.093e-06
      - -9.894e-08
      - -3.882e-06
      - -5.018e-06
      - -1.719e-06
      - 7.294e-07
      - 2.716e-08
      - -1.134e-07
      - -0.002295
      - 0.000314
      - -0.0003927
      - 0.0006067
      - 0.0001327
      - -0.0003567
      - 0.002381
      - 0.003306
      - -0.003527
      - 0.008102
      - 0.008079
      - 0.002896
      - 0.0002867
      - 0.0008301
      - 2.91e-05
      - 0.0007897
      - 2.438e-05
      - -0.000609
    - - -7.292e-08
      - -2.908e-06
      - 1.138e-07
      - 1.129e-05
      - 1.367e-05
      - 4.994e-06
      - -6.643e-07
      - -4.631e-07
      - 8.99e-07
      - -0.01021
      - -0.0005463
      - -0.001722
      - 0.005127
      - -0.000906
      - -0.0001826
      - -0.001302
      - 0.01118
      - 0.0231
      - -0.01958
      - -0.02302
      - -0.0002718
      - 3.588e-05
      - 2.91e-05
      - 0.007521
      - -0.0001535
      - 0.0006539
      - 0.002327
    - - -3.174e-07
      - 1.694e-06
      - -1.343e-07
      - -1.246e-05
      - -1.847e-05
      - -5.818e-06
      - 2.26e-06
      - 1.077e-07
      - -2.433e-07
      - -0.0004098
      - -0.0001606
      - 0.001171
      - 0.001554
      - 2.137e-06
      - -5.241e-05
      - 0.003504
      - 0.005756
      - 0.00722
      - -0.0004205
      - -0.006119
      - -0.001432
      - -0.0004125
      - 0.0007897
      - -0.0001535
      - 0.002817
      - 0.000303
      - -0.001418
    - - -7.809e-07
      - 4.654e-06
      - -1.017e-06
      - -3.598e-06
      - 1.014e-06
      - -1.05e-05
      - -4.541e-07
      - -4.249e-07
      - -3.661e-07
      - 0.008164
      - -0.0002083
      - -0.002523
      - -0.00113
      - -0.001405
      - 0.0007115
      - -0.001687
      - -0.003034
      - 0.02503
      - 0.006777
      - -0.003102
      - -0.005458
      - -7.836e-05
      - 2.438e-05
      - 0.0006539
      - 0.000303
      - 0.006822
      - 0.009132
    - - -9.261e-07
      - 6.662e-06
      - -9.774e-09
      - 2.017e-05
      - 6.309e-05
      - 7.681e-06
      - 7.162e-06
      - -4.616e-06
      - -4.078e-06
      - -0.003886
      - -0.0001583
      - -0.0008611
      - -0.003095
      - 0.0004574
      - 0.002792
      - -0.003882
      - -0.007676
      - -0.1118
      - -0.01297
      - -0.01557
      - 0.01503
      - -8.0e-05
      - -0.000609
      - 0.002327
      - -0.001418
      - 0.009132
      - 0.06931
    covmat_params:
    - ombh2
    - omch2
    - theta_MC_100
    - tau
    - logA
    - ns
    - A_planck
    - calib_100T
    - calib_217T
    - A_cib_217
    - xi_sz_cib
    - A_sz
    - ksz_norm
    - gal545_A_100
    - gal545_A_143
    - gal545_A_143_217
    - gal545_A_217
    - ps_A_100_100
    - ps_A_143_143
    - ps_A_143_217
    - ps_A_217_217
    - galf_TE_A_100
    - galf_TE_A_100_143
    - galf_TE_A_100_217
    - galf_TE_A_143
    - galf_TE_A_143_217
    - galf_TE_A_217
    proposal_scale: 1.9
    output_every: 10s
    learn_every: 40d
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
    - - 3
      - - calib_100T
        - calib_217T
        - A_cib_217
        - xi_sz_cib
        - A_sz
        - ksz_norm
        - gal545_A_100
        - gal545_A_143
        - gal545_A_143_217
        - gal545_A_217
        - ps_A_100_100
        - ps_A_143_143
        - ps_A_143_217
        - ps_A_217_217
        - galf_TE_A_100
        - galf_TE_A_100_143
        - galf_TE_A_100_217
        - galf_TE_A_143
        - galf_TE_A_143_217
        - galf_TE_A_217
    callback_function: import_module('mflikeplik').add_jumps
    callback_every: 10d
    seed: null
    check_every: null
    oversample: null
    drag_limits: null
    fallback_covmat_scale: 4
    version: 3.6.2
output: lcdm
version: 3.6.2

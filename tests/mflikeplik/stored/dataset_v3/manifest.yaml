format: mflikeplik dataset
version: 3
approximation: These are no real data, but a mock with the noise of seed 1.
provenance:
  bandpowers: a mock, with the noise of seed 1
foregrounds: none
bands:
- low_f090
- mid_f150
- '220'
te: apart
windows:
  TT_mid_f150xmid_f150: 300
  TT_mid_f150x220: 300
  TT_220x220: 300
  TE_mid_f150xmid_f150: 300
  TE_mid_f150x220: 300
  TE_220xmid_f150: 300
  TE_220x220: 300
checksums:
  bandpowers.txt: sha256:3b66e8294809fa336c3b0e05e9eee7b241f8027ac2c9f42c2943111c36b28a4d
  correlation.npy: sha256:9767a7d2bae40c62186fe51350cf56538f164ab9cdcf767d61aba3f43af3d347
  reference.txt: sha256:234a681887e88fb5bf73b6f3bbd807f4fd9235b31e20f1dbf7da6deba3ea1127
  windows.npy: sha256:0210f77ba0f436444fdc2d1b2ba38b36b75fdf1fde13d1cdc3545f41f4d350a2
  model.yaml: sha256:f3b72bb3558f65293b1cc702052f7dc6abcee447d33fc0bbce312821808a74b5
  model.npz: sha256:deed1cf2e67b672d9637e521ad8ea860f78a2dc3b3b066ca3e7405a414681327
reference:
  chi2: 5.334862915894303
  nuisance:
    cal_low_f090: 1.0
    cal_mid_f150: 1.0
    cal_220: 1.0
    calT_low_f090: 1.0
    calT_mid_f150: 1.0
    calT_220: 1.0
    calE_low_f090: 1.0
    calE_mid_f150: 1.0
    calE_220: 1.0
    alpha_low_f090: 0.0
    alpha_mid_f150: 0.0
    alpha_220: 0.0
    bandint_shift_low_f090: 0.0
    bandint_shift_mid_f150: 0.0
    bandint_shift_220: 0.0
    T_d: 9.7
    T_effd: 19.6
    beta_d: 1.5
    alpha_dT: -0.6
    alpha_dE: -0.4
    alpha_p: 1.0
    alpha_s: 1.0
    calG_all: 1.0
    a_tSZ: 3.4
    alpha_tSZ: -0.5
    beta_c: 1.9
    a_p: 7.6
    beta_p: 1.9
    a_s: 2.9
    a_pste: 0.0
    a_psee: 0.02
    beta_s: -2.8
    a_gtt: 8.0
    a_gte: 0.42
    a_gee: 0.17

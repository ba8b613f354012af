# A satellite and a ground survey together, simulated, with nothing to download:
#   datagen run yaml/datagen/joint.yaml --out joint
#   cobaya-run yaml/joint.yaml
version: 1

# What all bands share. The sky is written to joint/inputs.
maps:
  file: maps/{band}_{split}.fits
  mask_t: masks/temperature_{band}_{split}.fits
  mask_p: masks/polarization_{band}_{split}.fits
simulation: {nside: 256, holes: 0, missing_pixels: false}

bands:
  sat143:
    frequency: 143
    splits: [hm1, hm2]
    range: [30, 509]
    beams: {fwhm_arcmin: 20}
    simulation: {muk_arcmin: 45}
  sat353:
    frequency: 353
    splits: [hm1, hm2]
    range: [30, 509]
    beams: {fwhm_arcmin: 20}
    simulation: {muk_arcmin: 220}
  ground95:
    frequency: 95
    splits: [s1, s2, s3, s4]
    range: [90, 989]
    beams: {fwhm_arcmin: 8}
    simulation: {nside: 512, patch: [250, -65, 35], muk_arcmin: 14, knee: 300}

binning:
  start: 30
  widths: [[30, 989]]

# Galactic foregrounds, and a calibration of the ground survey against the satellite.
model:
  extends: galactic
  components: {synchrotron: remove, dust_x_synchrotron: remove}
  bands:
    ground95: {gains: {T: {cal_ground: 1}, E: {cal_ground: 1}}}
  params:
    cal_ground: {prior: [0.8, 1.2], ref: [1, 0.002], proposal: 0.001, latex: 'c_\mathrm{ground}'}
fiducial:
  nuisance: {cal_ground: 1.02, A_dust_TT: 2.0e+4, A_dust_TE: 500, A_dust_EE: 200, beta_dust: 1.53}

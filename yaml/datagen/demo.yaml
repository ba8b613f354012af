# Every stage on a small simulated sky, with nothing to download:
#   datagen run yaml/datagen/demo.yaml --out demo
#   cobaya-run yaml/demo.yaml
version: 1
frequencies: [100, 143, 217]
splits: [hm1, hm2]

# The sky is written to demo/inputs, in the layout of Planck's files.
simulation:
  nside: 512
  seed: 0

maps:
  file: maps/sky_{freq}_{split}.fits
  mask_t: masks/temperature_{freq}_{split}.fits
  mask_p: masks/polarization_{freq}_{split}.fits
beams:
  quickpol: beams/Wl_{map1}x{map2}.fits

# The true model, which demo/inputs/truth.yaml lists in full. Parameters that are not named keep
# Planck's best fit, and those that the likelihood fixes keep its values: the maps are made with
# its polarization calibrations (calib_100P = 1.021, ...) and its EE dust.
fiducial:
  cosmology: {ombh2: 0.02237737, omch2: 0.1201035, H0: 67.32178, ns: 0.9658923}
templates: fgspectra

binning:
  start: 30
  widths: [[10, 99], [20, 999]]
weights: inverse_variance

# Probes check and correct the covariance. `simulations: 40` would take the paper's way.
point_sources:
  seed: 0

# The real Planck half-mission spectra, through noise fits, bandpowers, leakage and a covariance.
#
#   datagen fetch yaml/datagen/pr3_spectra.yaml --inputs planck
#   datagen run yaml/datagen/pr3_spectra.yaml --inputs planck --out pr3_spectra
#
# The spectra are those of Li et al. 2021, already decoupled from Planck's masks. The covariance
# takes model masks and a model scan in their place, so no map is needed.
version: 1
frequencies: [100, 143, 217]
splits: [hm1, hm2]

raw_spectra:
  file: rawspectra/pr3_P{map1}xP{map2}.csv
  nside: 2048
  survey: {nside: 512, shared_holes: 0.5}  # the share that best gives Plik's TT correlations

beams:
  quickpol: beams/Wl_R3.01_plikmask_{map1}x{map2}.fits

templates: fgspectra  # or pr3, for Planck's own foreground and systematics templates
weights: flat
point_sources: {probes: false}  # They would correct for the model's holes, not for Planck's.

accuracy: {lmax: 2700, window_lmax: 1000}

downloads:
  - files: rawspectra/*
    url: https://raw.githubusercontent.com/simonsobs/PSpipe/37f7ecdf0a1876f925edfc97f0aefc8c8b9c8ea7/project/Planck_cov/output/rawspectra
  - files: beams/*
    archive: https://irsa.ipac.caltech.edu/data/Planck/release_3/ancillary-data/HFI_RIMO_BEAMS_R3.01.tar.gz

# The analysis of Li et al. (2021), on Planck's 2018 half-mission maps:
#   cobaya-install mflikeplik.TTTEEE --packages-path packages  # Planck's templates
#   datagen fetch yaml/datagen/planck_pr3.yaml --inputs pr3_inputs
#   COBAYA_PACKAGES_PATH=packages datagen run yaml/datagen/planck_pr3.yaml --inputs pr3_inputs --out pr3_out
# The binning, the ranges and the fiducial model are the defaults, which are Plik's.
version: 1
frequencies: [100, 143, 217]
splits: [hm1, hm2]

maps:
  file: maps/HFI_SkyMap_{freq}_2048_R3.01_halfmission-{n}.fits
  mask_t: masks/COM_Mask_Likelihood-temperature-{freq}-{split}_2048_R3.00.fits
  mask_p: masks/COM_Mask_Likelihood-polarization-{freq}-{split}_2048_R3.00.fits
  mask_t_column: 1
  mask_p_column: 1
  polarization_calibration: {100: 0.9995, 143: 0.999, 217: 0.999}
  max_variance: 1.0e+6  # muK^2
beams:
  quickpol: beams/Wl_R3.01_plikmask_{map1}x{map2}.fits

templates: pr3
weights: flat  # Plik itself averages by inverse_variance.

# Probes correct the covariance for the source holes. To follow the paper to the letter, in 25
# core-hours, add `simulations: 1000` here, `covariance: {formula: paper}` and
# `noise: {method: auto_minus_cross}`.
point_sources:
  seed: 0

downloads:
  - files: maps/*
    url: https://irsa.ipac.caltech.edu/data/Planck/release_3/all-sky-maps/maps
  - files: masks/*
    url: https://irsa.ipac.caltech.edu/data/Planck/release_3/ancillary-data/masks
  - files: beams/*
    archive: https://irsa.ipac.caltech.edu/data/Planck/release_3/ancillary-data/HFI_RIMO_BEAMS_R3.01.tar.gz

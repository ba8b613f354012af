accuracy:
  band: 128
  lmax: 23
  mask_lmax: 23
  precision: float32
  window_lmax: 23
beams:
  fwhm_arcmin: 150
binning:
  start: 8
  widths:
  - - 6
    - 19
fiducial:
  cmb: cmb.txt
frequencies:
- 143
maps:
  file: maps/sky_{freq}_{split}.fits
  mask_p: masks/p_{freq}_{split}.fits
  mask_t: masks/t_{freq}_{split}.fits
noise:
  lmin: 4
ranges:
  TT_143x143:
  - 8
  - 19
splits:
- hm1
- hm2
templates: templates
version: 1
weights: inverse_variance

version: 1
frequencies:
- 143
splits:
- s1
- s2
maps:
  file: '{freq}{split}.fits'
  mask_t: mask.fits
  mask_p: mask.fits
beams:
  fwhm_arcmin: 640.0
  pixel_window: false
binning:
  start: 4
  widths:
  - - 6
    - 15
ranges:
  TT:
  - 4
  - 15
  EE:
  - 4
  - 15
  EB:
  - 4
  - 15
fiducial:
  cmb: cmb.txt
noise:
  lmin: 4

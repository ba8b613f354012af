format: mflikeplik dataset
version: 4
approximation: Made by datagen, with a model of the CMB alone (`model` gives foregrounds); noise taken
  as uniform, for want of variance maps.
provenance:
  made by: datagen of mflikeplik 0.1.0
  config: '{"version":1,"frequencies":[143],"splits":["s1","s2"],"maps":{"file":"{freq}{split}.fits","mask_t":"narrow.fits","mask_p":"narrow.fits"},"beams":{"fwhm_arcmin":640.0,"pixel_window":false},"binning":{"start":4,"widths":[[6,15]]},"ranges":{"TT":[4,15],"EE":[4,15],"EB":[4,15]},"fiducial":{"cmb":"cmb.txt"},"noise":{"lmin":4}}'
  accuracy: nside 8, float32, lmax 23, mask_lmax 46, window_lmax 46, band 128
  sha256 of 143s1.fits: a797d2a4cb4fe3c93c17cd78e79f0949af39d2d26573157925f665ae23b6946a
  sha256 of narrow.fits: adfb2f957f9b9e6007603baddcf3a27246a0f3c6431678b7fe1857142327f2c2
  sha256 of 143s2.fits: e6e9029d966c54b495c2b22ac9279323b0f3f5d32cfdf05d0ff7498f0aa3a069
  sha256 of cmb.txt: ebe2bbfe768078eaa7e356edb0d6c87d7a919c8d3344127f73169348338c8555
foregrounds: none
bands:
- '143'
te: apart
checksums:
  bandpowers.txt: sha256:5a07f55b584ee036382ace582c99b28c36513da0de9392a0db3535d6b2187286
  correlation.npy: sha256:a2a31237cf616d02c7734d2c7cce4668704f766308e040fc9f946dba569e58d0
  reference.txt: sha256:a49f26ddb80fa0f6783426f704919e896e2bb9d716332e95e6ee4f13e0e0667d
  model.yaml: sha256:cfeeee3089ccc556ce43c8a7c71813e2a43ba59ea76e0fd892a1b8fa9b4e77ad
  model.npz: sha256:54eded7d7ee0ea548834339eb18c6b826aa87e0a949bfd35394d8bdb49386dfd
reference:
  chi2: 33.14484233741143
  nuisance:
    cal_143: 1.0

# The BAO of DESI's second data release, and the Union3 supernovae.
bao.desi_dr2:
sn.union3:

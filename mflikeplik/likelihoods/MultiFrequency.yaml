# A SACC file as MFLike reads it, a dataset of ours, or Planck's: pr3 or bundled.
dataset:
# plik, mflike or galactic; or a YAML file or a mapping, which changes the dataset's own model unless
# it says what it `extends`. By default it is the dataset's own. Its parameters and priors become the
# likelihood's: `mflikeplik info DATASET --model MODEL` lists them.
model:
# Keep the bins that lie wholly between these multipoles.
lmin:
lmax:
# Cuts, such as ["no TT 90x220", "crop EE 600 4000", "no 220"].
commands:
# MFLike's options for a SACC file: `defaults` has polarizations, scales and symmetrize, and `data`
# lists the spectra. cov_Bbl_file is a second file with the covariance and the windows.
defaults:
data:
cov_Bbl_file:
# Each of these takes one part from another dataset.
bandpowers:
covariance:
foregrounds:
systematics:
# Where pr3 is looked for. By default, the packages path.
path:
# Evaluations per second.
speed: 10000

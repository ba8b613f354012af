# pr3: Planck's official data, from cobaya-install. bundled: an approximation that needs no
# download. Or the path of a dataset of ours, of a clik folder or of the 2021 text folder.
dataset: pr3
# Each of these takes one part from another source, named in the same way.
bandpowers:
covariance:
foregrounds:
systematics:
# Keep the bins that lie wholly between these multipoles.
lmin:
lmax:
# Cuts in clipy's syntax, such as ["no TT 217x217", "crop EE 30 800 half"].
commands:
# Also `model`: changes to Plik's model, such as {components: {...}, params: {...}}, or a file.
# As in Cobaya's own Plik: a clik folder, absolute or under <path>/data/planck_2018, where path
# defaults to the packages path. product_id is accepted for such run files, and not used.
clik_file:
path:
product_id:
# Evaluations per second.
speed: 20000

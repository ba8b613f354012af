# Planck 2018's baseline: one neutrino is massive. The mass is in eV.
mnu: 0.06
nnu: 3.046

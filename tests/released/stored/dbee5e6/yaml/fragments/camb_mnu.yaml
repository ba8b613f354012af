# Three neutrinos of equal mass, as in Planck 2018's limits.
num_massive_neutrinos: 3

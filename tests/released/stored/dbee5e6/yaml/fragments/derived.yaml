# Derived parameters.
H0: {latex: H_0, min: 20, max: 100}
omegam: {latex: '\Omega_\mathrm{m}'}
sigma8: {latex: '\sigma_8'}
S8:
  derived: "lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5"
  latex: S_8
zrei: {latex: 'z_\mathrm{re}'}
rdrag: {latex: 'r_\mathrm{drag}'}
age: {latex: '\mathrm{Age}/\mathrm{Gyr}'}

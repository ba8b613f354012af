# Early dark energy as CAMB's axion-like fluid, with the usual priors. Its share fde_zc of the
# density peaks at the redshift zc. As that share goes to 0, zc and theta_i stop mattering.
fde_zc:
  prior: {min: 0.001, max: 0.5}
  ref: {dist: norm, loc: 0.03, scale: 0.005}
  proposal: 0.01
  latex: f_\mathrm{EDE}(z_\mathrm{c})
log10zc:
  prior: {min: 3.0, max: 4.3}
  ref: {dist: norm, loc: 3.56, scale: 0.02}
  proposal: 0.05
  latex: \log_{10} z_\mathrm{c}
  drop: true
theta_i:
  prior: {min: 0.1, max: 3.1}
  ref: {dist: norm, loc: 2.7, scale: 0.05}
  proposal: 0.1
  latex: \theta_\mathrm{i}
zc:
  value: "lambda log10zc: 10**log10zc"
  derived: false
w_n: 0.5  # the equation of state once the field oscillates, for the potential (1 - cos theta)^3
H0: {latex: H_0}

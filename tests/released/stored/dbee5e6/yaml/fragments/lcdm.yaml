# Planck 2018's six parameters and their priors. The likelihoods declare the nuisance parameters.
ombh2:
  prior: {min: 0.005, max: 0.1}
  ref: {dist: norm, loc: 0.02236, scale: 0.0001}
  proposal: 0.0001
  latex: \Omega_\mathrm{b} h^2
omch2:
  prior: {min: 0.001, max: 0.99}
  ref: {dist: norm, loc: 0.1202, scale: 0.001}
  proposal: 0.0005
  latex: \Omega_\mathrm{c} h^2
theta_MC_100:
  prior: {min: 0.5, max: 10}
  ref: {dist: norm, loc: 1.0409, scale: 0.0003}
  proposal: 0.0002
  latex: 100\theta_\mathrm{MC}
  renames: theta
  drop: true
tau:
  prior: {min: 0.01, max: 0.8}
  ref: {dist: norm, loc: 0.054, scale: 0.003}
  proposal: 0.003
  latex: \tau
logA:
  prior: {min: 1.61, max: 3.91}
  ref: {dist: norm, loc: 3.045, scale: 0.003}
  proposal: 0.001
  latex: \ln(10^{10} A_\mathrm{s})
  drop: true
ns:
  prior: {min: 0.8, max: 1.2}
  ref: {dist: norm, loc: 0.965, scale: 0.004}
  proposal: 0.002
  latex: n_\mathrm{s}

# What CAMB takes
cosmomc_theta:
  value: "lambda theta_MC_100: 0.01 * theta_MC_100"
  derived: false
As:
  value: "lambda logA: 1e-10 * np.exp(logA)"
  latex: A_\mathrm{s}

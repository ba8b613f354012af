version: 1
gains:
  T: {'cal_{band}': 1}
  E: {'cal_{band}': 1}
params:
  cal_{band}: {value: 1, latex: 'c_\mathrm{{band}}'}
priors: {}

# The CMB alone. Each band's map is the sky times its calibration, which is fixed until it is given
# a prior.
version: 1
extends: none
gains:
  T: {"cal_{band}": 1}
  E: {"cal_{band}": 1}
params:
  "cal_{band}": {value: 1, latex: 'c_\mathrm{{band}}'}

version: 1
against: bb
assumed: independent
shared: []
difference: {y: 1.177164569240005}
allowed: {y: 1.701836050299962}
sigma_error: 0.041955059702589045
from_samples: 0.50605
warnings: []
chi2: 0.4784526075396003
directions: 1
probability: 0.4891240590686674
sigma: 0.6917026872432985

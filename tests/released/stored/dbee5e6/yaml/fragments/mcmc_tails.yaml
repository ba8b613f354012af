# A longer chain, for a posterior that is curved or has a long tail: its means settle first.
Rminus1_stop: 0.01

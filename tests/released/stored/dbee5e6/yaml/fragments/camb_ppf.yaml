# A dark energy whose w may cross -1.
dark_energy_model: ppf

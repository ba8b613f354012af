"""Mathematics on the sphere. There is nothing of Planck here."""

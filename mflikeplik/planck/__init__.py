"""What is Planck's own: Plik's bins, its parameters' values and the making of its templates."""

"""The true code: calling it, naming what it gives, and keeping its calls."""

"""The emulator's mathematics: Gaussian-process regression of CAMB or CLASS outputs, on arrays."""

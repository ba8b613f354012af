"""A declared model of the bandpowers, and its chi2. docs/code.md lists the modules in order."""

"""Reading the chains of several samplers under one set of parameter names, and comparing them.

GetDist gets arrays only. Its own loader would read and write a pickle, trust the YAML file, and
cut the burn-in of a post-processed chain a second time.
"""

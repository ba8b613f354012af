"""Errors, arrays, files, text and downloads. There is no physics here."""

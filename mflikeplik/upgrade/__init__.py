"""All that chains and files of earlier releases need, beyond the readers of their formats.

No file is converted: the reader of each format takes all its versions. docs/upgrading.md has the
table of formats.
"""

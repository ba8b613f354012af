"""The Dataset: finding, reading, checking, mixing, cutting and writing one."""

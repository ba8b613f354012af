"""Chains of independent Gaussian samples, in the files that Cobaya and CosmoMC write."""

import numpy as np
import yaml


def draw(moments, *, rows=400, seed=0):
    """Columns with exactly these (mean, error) pairs."""
    noise = np.random.default_rng(seed).standard_normal((len(moments), rows))
    noise = (noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)
    return {
        name: mean + error * column
        for (name, (mean, error)), column in zip(moments.items(), noise, strict=True)
    }


def _table(columns, minuslogpost=0.0):
    ones = np.ones(len(next(iter(columns.values()))))
    return np.column_stack([ones, minuslogpost * ones, *columns.values()])


def write_cobaya(root, columns, *, params=None, minuslogpost=0.0, **info):
    """Every column is sampled with a wide flat prior, unless ``params`` says otherwise."""
    sampled = {name: {"prior": {"min": -1e4, "max": 1e4}} for name in columns if "chi2" not in name}
    info = {"params": sampled | (params or {}), "sampler": {"mcmc": None}} | info
    root.with_name(f"{root.name}.updated.yaml").write_text(yaml.safe_dump(info, sort_keys=False))
    header = " ".join(["weight", "minuslogpost", *columns])
    np.savetxt(f"{root}.1.txt", _table(columns, minuslogpost), header=header)
    return root


def write_cosmomc(root, columns, **companions):
    """Names that end in * are derived. Each keyword is a file's ending and its text."""
    names = "".join(f"{name}\t{name.rstrip('*')}\n" for name in columns)
    for ending, text in {"paramnames": names, **companions}.items():
        root.with_name(f"{root.name}.{ending.replace('_', '.')}").write_text(text)
    np.savetxt(f"{root}_1.txt", _table(columns))
    return root


def table_rows(output):
    """The words of each printed line, by its first word. A later line replaces an earlier one."""
    return {words[0]: words[1:] for line in output.splitlines() if (words := line.split())}

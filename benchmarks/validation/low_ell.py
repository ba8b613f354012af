"""LowTT and LowEE against Commander and SimAll, by reweighting a chain on the official ones."""

import argparse
import logging

import numpy as np
from along_chain import moments
from cobaya import get_model
from cobaya.yaml import yaml_load_file

from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.chains.names import BASE
from mflikeplik.support.console import format_table
from mflikeplik.support.resources import RUN_FILES

OFFICIAL = {"mflikeplik.LowTT": "planck_2018_lowl.TT", "mflikeplik.LowEE": "planck_2018_lowl.EE"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chain", help="an LCDM chain on planck_2018_lowl.TT and .EE")
    chain = load_chain(parser.parse_args().chain)
    # The high multipoles keep the surrogate to the posterior that its shipped calls cover.
    model = get_model(yaml_load_file(str(RUN_FILES / "lcdm_lite.yaml")), debug=logging.ERROR)

    names = list(model.parameterization.sampled_params())
    points = np.column_stack([chain.varied[name] for name in names])
    ours = -2 * np.array([model.loglikes(point, return_derived=False) for point in points])
    values = np.column_stack([chain.varied[name] for name in BASE])
    mean, error = moments(values, chain.weights)
    rows = [["in place of the official one", *BASE]]
    for chi2, (name, official) in zip(ours.T[1:], OFFICIAL.items(), strict=True):
        change = chi2 - chain.varied[chain.setup.chi2_columns[official]]
        new_mean, new_error = moments(values, chain.weights * np.exp((change.min() - change) / 2))
        rows.append([f"{name}: shift in sigma", *(f"{x:+.3f}" for x in (new_mean - mean) / error)])
        rows.append([f"{name}: error ratio", *(f"{x:.3f}" for x in new_error / error)])
    print(format_table(rows))


if __name__ == "__main__":
    main()

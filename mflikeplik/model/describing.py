"""Describes a foreground model in words and tables, for the log and for `mflikeplik info`."""

from typing import Any

from mflikeplik.model.parameters import distribution
from mflikeplik.model.plain import Model
from mflikeplik.support.console import format_table


def describe(model: Model) -> tuple[str, list[str]]:
    """A sentence on its components, and a warning for each thing that the user may not expect."""
    binding, passbands = model.binding, model.binding.passbands
    names = [*dict.fromkeys(term.component for term in model.terms), *model.cmb_effects]
    summary = f"The model is {binding.declaration.name}: {', '.join(['the CMB', *names])}."
    used = {id(sed.passband) for sed in model.averages if sed.beam}
    if chromatic := [str(band) for band in passbands if id(passbands[band]) in used]:
        summary += (
            f" It uses the chromatic beams of {', '.join(chromatic)}, as MFLike does with "
            '`beam_profile`. To leave them out, add `bands: {"*": {chromatic: false}}`.'
        )
    seen = {
        band
        for spectrum, pairs in model.pairs.items()
        if any(term.seds for pair in pairs for term in pair.terms)
        for band in spectrum.bands
    }
    warnings = []
    if nominal := [str(b) for b in binding.bands if b in seen and binding.is_nominal(b)]:
        warnings.append(
            f"The bands {', '.join(nominal)} have no passbands, so SEDs are taken at those "
            "frequencies in GHz. In Planck's bands that is up to 11% low for dust, and 2% off for "
            "radio sources. Give `passband` or `nu` under `bands` in the model."
        )
    return summary, warnings


def _prior(prior: Any) -> str:
    frozen = distribution(prior)
    if frozen.dist.name == "uniform":
        return "uniform, {:g} to {:g}".format(*frozen.support())
    return f"{frozen.dist.name}, {frozen.mean():g} +- {frozen.std():g}"


def parameter_table(model: Model) -> str:
    """Each parameter with its prior or its value, and the components that it enters."""
    declared, rows = model.declared, [["parameter", "prior or value", "in"]]
    for name in sorted(model.parameters, key=lambda name: name in declared.fixed):
        state = "a lambda" if name in declared.entries else "left to the run file"
        if name in declared.priors:
            state = _prior(declared.priors[name])
        elif name in declared.fixed:
            state = f"{declared.fixed[name]:g}"
        parts = [t.component for t in model.terms if any(name in f.parameters for f in t.formulas)]
        parts += [key for key, formula in model.cmb_effects.items() if name in formula.parameters]
        rows.append([name, state, ", ".join(dict.fromkeys(parts)) or "gains"])
    joint = declared.for_cobaya(model.parameters).get("prior", {})
    return "\n".join([format_table(rows), *(f"Prior {n}: {text}" for n, text in joint.items())])

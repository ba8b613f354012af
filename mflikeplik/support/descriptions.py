"""The description of a Cobaya component that `cobaya-bib` prints beside its references."""

from inspect import cleandoc


def first_paragraph(cls: type, info: object = None) -> str:
    """For a component's `_get_desc`. Cobaya would print the whole docstring, with its examples."""
    return cleandoc(cls.__doc__ or "").partition("\n\n")[0]

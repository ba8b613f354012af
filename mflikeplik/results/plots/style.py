"""The look of all figures, and how they are saved."""

import re
import textwrap
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.files import atomic_file

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
PURPLE, ORANGE, SKY = "#CC79A7", "#E69F00", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
GREY = "#666666"

LINE_STYLES = ("-", "--", "-.", ":")

MULTIPOLE = r"Multipole $\ell$"


def paper_style() -> AbstractContextManager[None]:
    """A context in which to draw and save figures. It needs no LaTeX."""
    return mpl.rc_context(
        {
            "axes.formatter.use_mathtext": True,
            "axes.linewidth": 0.7,
            "axes.prop_cycle": cycler(color=COLOURS),
            "font.family": "STIXGeneral",
            "font.size": 11,
            "legend.frameon": False,
            "lines.linewidth": 1.2,
            "mathtext.fontset": "stix",
            "pdf.fonttype": 42,
            "text.usetex": False,
            "xtick.direction": "in",
            "xtick.top": True,
            "ytick.direction": "in",
            "ytick.right": True,
        }
    )


def literal(text: str) -> str:
    """Text, such as a path, that matplotlib is to show as it is."""
    return text.replace("$", r"\$")


def parses_as_math(text: str) -> bool:
    """Whether matplotlib can draw the TeX between the dollar signs of ``text`` without LaTeX."""
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def typeset(text: str) -> str:
    """A user's label for matplotlib: its TeX as mathematics where that parses, else as typed.

    In a label without dollar signs, TeX is any word with a backslash, a ``^`` or ``_{``.
    """
    marked = text if "$" in text else re.sub(r"\S*(\\|\^|_\{)\S*", r"$\g<0>$", text)
    return marked if parses_as_math(marked) else literal(text)


def spectrum_title(spectrum: Spectrum) -> str:
    """Such as "TT 143 x 217", with a proper times sign."""
    return rf"{spectrum.kind} {spectrum.freq1}$\times${spectrum.freq2}"


def add_caption(figure: Figure, *paragraphs: str) -> None:
    """Small plain text above the figure, wrapped to its width, that says what is shown."""
    width = int(16 * figure.get_figwidth())
    lines = (line for paragraph in paragraphs for line in textwrap.wrap(paragraph, width))
    figure.suptitle(literal("\n".join(lines)), fontsize=10)


def save(figure: Figure, path: Path, *, dpi: int = 130) -> None:
    """Write the figure whole or not at all, in the format that the suffix names."""
    with atomic_file(path) as scratch:
        figure.savefig(scratch, dpi=dpi, bbox_inches="tight", facecolor="white")


def save_all(drawings: Mapping[str, Callable[[], Figure]], folder: Path, suffix: str) -> None:
    """Draw each figure in our style, save it under its name, and say so."""
    print(flush=True)
    with paper_style():
        for name, draw in drawings.items():
            path = folder / f"{name}.{suffix}"
            save(draw(), path)
            print(f"Wrote {path}")

"""The site's settings. Build it from the top of a checkout: sphinx-build -W -c docs . build/site

The pages are plain Markdown, so that they read without the site. What only Sphinx needs is added
here: the menu, the tutorials as pages, and the reference of the public names.
"""

import inspect
import re
import tomllib
from pathlib import Path

import jupytext

import datagen
import mflikeplik

ROOT = Path(__file__).resolve().parents[1]

project = "mflikeplik"
release = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False

root_doc = "README"
source_suffix = {".md": "markdown", ".py": "markdown"}
include_patterns = ["README.md", "data/README.md", "docs/*.md", "docs/tutorials/*.py"]
exclude_patterns = [".*", "build", "chains", "out", "packages", "tests"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

# The members to show, for classes that also have or inherit internal ones.
MEMBERS = {
    "MultiFrequency": "data, loglike, model_vector, components",
    "MultiFrequency_lite": "data, loglike, model_vector",
    "LowTT": "loglike",
    "LowEE": "loglike",
    "Dataset": "ell, errors, reach, slices, select, with_model",
}


def _entry(module, name):
    """The autodoc directive of one public name."""
    found, path = getattr(module, name), f"{module.__name__}.{name}"
    if inspect.ismodule(found):
        return f".. automodule:: {path}\n   :members:\n"
    if not inspect.isclass(found):
        return f".. autofunction:: {path}\n"
    if name in MEMBERS:
        lines = [f".. autoclass:: {path}\n"]
        for member in MEMBERS[name].split(", "):
            kind = "method" if inspect.isfunction(getattr(found, member)) else "property"
            lines.append(f"   .. auto{kind}:: {member}\n")
        return "\n".join(lines)
    if module is datagen and name != "Config":  # Config's members are pydantic's.
        return f".. autoclass:: {path}\n   :members:\n   :special-members: __call__\n"
    return f".. autoclass:: {path}\n"


def _reference():
    opened = "mflikeplik.results.analysis.opened.OpenChain()"
    sections = {
        "mflikeplik": [_entry(mflikeplik, name) for name in sorted(mflikeplik.__all__)],
        "An open chain": [f".. autoclass:: {opened}\n   :members:\n"],
        "datagen": [_entry(datagen, name) for name in datagen.__all__ if name != "stages"],
        "datagen.stages": [_entry(datagen, "stages")],
    }
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n".join(entries) + "```\n"
        for title, entries in sections.items()
    )


def _menu(readme):
    """A toctree for each row of the README's table. A page that it lacks is then an error."""
    trees = []
    for part, cell in re.findall(r"^\| (.+?) \| (.+) \|$", readme.split("## Manual")[1], re.M):
        if pages := re.findall(r"\]\((docs/[\w/]+)\.\w+\)", cell):
            pages += ["data/README"] if part == "Reference" else []
            trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n" + "\n".join(pages))
    return "".join(f"{tree}\n```\n" for tree in trees)


def _complete_page(app, name, source):
    if name == root_doc:
        source[0] += _menu(source[0])
    elif name == "docs/reference":
        source[0] += _reference()
    elif name.startswith("docs/tutorials/"):
        cells = jupytext.reads(source[0], fmt="py:percent").cells
        texts = [
            cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
            for cell in cells
        ]
        download = f"{{download}}`Download this tutorial <{Path(name).name}.py>`"
        source[0] = "\n\n".join([*texts, download])


def _without_latex(app, what, name, obj, options, lines):
    """The first paragraph of a Cobaya component's docstring is LaTeX, for cobaya-bib."""
    papers = {"Aghanim:2019ame": "(Planck 2018 V)", "Li:2021planck": "Li et al. (2021)"}
    for row, line in enumerate(lines):
        line = re.sub(r"\\cite\{(.*?)\}", lambda match: papers.get(match[1], ""), line)
        lines[row] = line.replace(r"$\ell$", "ell")


def _without_bullets(app, what, name, obj, options, lines):
    """Workspace marks some arguments with * or +, which would start a list."""
    lines[:] = [re.sub(r"^(\s+\w+: )([*+] )", r"\1\\\2", line) for line in lines]


def _write_index(app, error):
    if error is None and app.builder.name == "html":
        redirect = f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
        (Path(app.outdir) / "index.html").write_text(redirect, "utf-8")


def setup(app):
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _without_latex)
    app.connect("autodoc-process-docstring", _without_bullets, priority=400)  # before napoleon
    app.connect("build-finished", _write_index)

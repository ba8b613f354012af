"""One name means one thing in the whole project."""

import ast
from collections import Counter
from pathlib import Path

import datagen
import mflikeplik


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for package in (mflikeplik, datagen)
        for path in Path(package.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []

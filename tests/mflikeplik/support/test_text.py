import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mflikeplik import InputError
from mflikeplik.support.text import read_table, read_yaml, write_table

CLEAN = "# ell cl\n2 1.5e-3\n3 -2.0\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r").encode(),
        "Beam in \u00b5K\n\nell\tCL\n2\t0.0015\n\n3\t-2\n".encode("cp1252"),
        b'"ell","cl"\r\n"2","1.5E-03",\r\n3, -2\r\n,\r\n',
        b"ell;cl\n2;1.5D-03 # a remark\n3;-2\n",
        "ell cl\n2\u00a01.5e\u22123\n3 \u22122".encode(),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    table = read_table(tmp_path / "t")
    assert table.integers("ell").tolist() == [2, 3]
    assert table.column("cl").tolist() == [0.0015, -2.0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2 0,5\n3 0,7\n", "line 1: '0,5' has a comma"),
        ("2;0,5\n3;0,7\n", "line 1: '0,5' has a comma"),
        ("2 1\n3\n", "line 2: 1 columns"),
        ("2,1,1\n3,,1\n", "line 2: '' is not a finite number"),
        ("2 nan\n", "line 1: 'nan'"),
        ("2x 1 1\n3 1 1\n", "line 1: '2x'"),
        ("2 1\ntotal 1\n", "line 2: 'total'"),
        ("2,1\n3,#N/A\n", "line 2"),
        ("ell cl\n", "no rows"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, content, message):
    (tmp_path / "t").write_text(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t")


@given(values=arrays(float, (4, 3), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_tables_keep_every_digit(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "digits.txt"
    write_table(path, values.T, "a b c")
    assert np.array_equal(read_table(path).values, values)


@pytest.mark.parametrize(
    "header",
    ["# 1:ell   2:cl", "# ell cl [muK^2]", "ell,cl (K^2)", "# columns: ell cl", "#ell cl\n# by me"],
)
def test_headers_as_programs_write_them(tmp_path, header):
    (tmp_path / "t").write_text(f"{header}\n# ------\n2 1.5\n")
    assert read_table(tmp_path / "t").names == ("ell", "cl")


def aliases(count, copies):
    lines = [
        f"k{n}: &k{n} [{', '.join([f'*k{n - 1}' if n else 'x'] * copies)}]" for n in range(count)
    ]
    return "\n".join(lines).encode()


def test_aliases_and_merges_are_read(tmp_path):
    (tmp_path / "y").write_text("a: &a {x: [1]}\nb: {<<: *a, y: *a}\n")
    assert read_yaml(tmp_path / "y")["b"] == {"x": [1], "y": {"x": [1]}}


def test_yaml_as_people_save_it(tmp_path):
    (tmp_path / "y").write_bytes("a:\u00a01e-3\t\r\nb: [1, x]\r\n".encode("utf-16"))
    assert read_yaml(tmp_path / "y") == {"a": 0.001, "b": [1, "x"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a: 1\na: 2\n", "line 2: 'a' is given twice"),
        (b"a:\n\tb: 2\n", "line 2: .* tabs"),
        ("a: \u201cx\u201d\n".encode(), "line 1: a curly"),
        (b"a: 1\nb: caf\xe9\n", "line 2: this is not UTF-8"),
        (b"a: !!python/name:os.getcwd\n", "line 1"),
        (b"", "no 'key: value'"),
        pytest.param(b"a:\n b: " + b"[" * 5000 + b"]" * 5000, "`a.b` .* limit of 50", id="deep"),
        pytest.param(aliases(10, 9), "`k5` .* limit of 100000 values", id="wide aliases"),
        pytest.param(aliases(3000, 1), "`k49` .* limit of 50", id="deep aliases"),
        pytest.param(b"#" * 2_000_001, "limit for YAML, 2 MB", id="long"),
        (b"a: &x [*x]", "`a` is an alias of something that holds it"),
    ],
)
def test_bad_yaml(tmp_path, content, message):
    (tmp_path / "y").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_yaml(tmp_path / "y")


def test_a_damaged_first_number_is_no_title(tmp_path):
    (tmp_path / "t").write_text("1.00x000e+00\n0.99\n0.98\n")
    with pytest.raises(InputError, match="line 1"):
        read_table(tmp_path / "t")
    (tmp_path / "t").write_text("beam_v2.1\n1.0\n0.99\n")
    assert read_table(tmp_path / "t").column(0).tolist() == [1.0, 0.99]

"""The commands that install data, and start or resume on them, as they are documented.

Planck's archives are served on loopback. Cobaya's own data are put in place from ../shared.
"""

import gzip
import io
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from cobaya.run import run_script
from cobaya.yaml import yaml_dump, yaml_load_file

import datagen
from datagen.cli import main as datagen_main
from mflikeplik.cli import main
from mflikeplik.datasets import pr3
from mflikeplik.support.resources import RUN_FILES
from support.server import serve

PAGES = [*RUN_FILES.parent.glob("docs/*.md"), RUN_FILES.parent / "README.md"]


def commands(paths, program):
    lines = (line for path in paths for line in path.read_text().splitlines())
    pattern = rf"(?:#   )?((?:[A-Z_]+=\S+ )?{program} .*)"
    return sorted({m[1] for line in lines if (m := re.fullmatch(pattern, line))})


INSTALLS = commands([*PAGES, *RUN_FILES.rglob("*.yaml")], "cobaya-install")

# In a process of its own, since cobaya-install imports CAMB afresh. It may reach only our server.
INSTALLER = """
import shlex, socket, sys
from cobaya.install import install_script
resolve = socket.getaddrinfo
def loopback_only(host, *args, **kwargs):
    if host != "127.0.0.1":
        sys.exit(f"A documented command wants to download from {host}.")
    return resolve(host, *args, **kwargs)
socket.getaddrinfo = loopback_only
for command in sys.argv[1:]:
    install_script(shlex.split(command, comments=True)[1:])
"""


def words(command):
    return shlex.split(command, comments=True)


def tar_of(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz", compresslevel=0) as tar:
        for name, path in members.items():
            tar.add(path, name)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def home(shared, standin, tmp_path_factory):
    """A user's folder after every documented installation, with the server still running."""
    folder = tmp_path_factory.mktemp("user")
    shutil.copytree(RUN_FILES, folder / "yaml")
    (folder / "packages/data").mkdir(parents=True)
    for path in (shared / "packages/data").iterdir():
        (folder / "packages/data" / path.name).symlink_to(path)
    inside = "baseline/plc_3.0/hi_l/plik"
    archive = tar_of(
        {
            f"{inside}/{pr3.TTTEEE}": standin / "TTTEEE.clik",
            f"{inside}/{pr3.TT}": standin / "TT.clik",
        }
    )

    with serve({"/pr3": archive}) as server, pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv(pr3.MIRROR_VARIABLE, f"{server.url}/pr3")
        patch.setenv("XDG_CONFIG_HOME", str(folder / "config"))
        subprocess.run([sys.executable, "-c", INSTALLER, *INSTALLS], check=True)
        # The user may have had another default packages path before.
        shutil.rmtree(folder / "config", ignore_errors=True)
        yield server


def test_the_installations_fetch_plancks_archive_once_and_no_code(home):
    assert len(INSTALLS) >= 7
    assert [path for path, _ in home.requests].count("/pr3") == 1
    assert not list(Path("packages").glob("code/*"))


@pytest.mark.parametrize("name", ["lcdm_pr3", "lcdm_pr3_surrogate"])
def test_a_run_on_the_official_data_starts(home, name):
    (command,) = commands([RUN_FILES / f"{name}.yaml"], "cobaya-run")
    run_script([*words(command)[1:], "--test"])
    updated = yaml_load_file(f"chains/{name}.updated.yaml")
    assert updated["likelihood"]["mflikeplik.TTTEEE"]["dataset"] == "pr3"
    assert Path(f"chains/{name}.covmat").is_file()


@pytest.fixture
def toy_lcdm(toy_original, tmp_path, monkeypatch):
    """A function that writes yaml/lcdm.yaml with a toy's model, and all else as it is shipped."""
    monkeypatch.chdir(tmp_path)
    Path("yaml").mkdir()

    def write(samples, prior=(0.5, 1.5), dataset=toy_original, **more):
        info = yaml_load_file(str(RUN_FILES / "lcdm.yaml")) | {
            "likelihood": {"mflikeplik.TE_lite": {"dataset": str(dataset)}},
            "theory": {"support.datasets.ScaledSpectra": {"length": 2508}},
            "params": {"scale": {"prior": list(prior), "ref": 1, "proposal": 0.003}},
            "sampler": {"mcmc": {"max_samples": samples, "measure_speeds": False}},
        }
        Path("yaml/lcdm.yaml").write_text(yaml_dump(info | more))

    return write


def run_lcdm(flag=""):
    """The rows of the chain after the documented command that has this flag."""
    expected = f"cobaya-run {flag} yaml/lcdm.yaml".split()
    assert not flag or expected in map(words, commands(PAGES, "cobaya-run"))
    run_script(expected[1:])
    return Path("chains/lcdm.1.txt").read_text().splitlines()[1:]


def test_a_chain_is_resumed_and_after_a_change_to_the_model_is_replaced(
    toy_lcdm, toy_original, capsys
):
    toy_lcdm(samples=5)
    start = run_lcdm("-r")
    toy_lcdm(samples=8)
    with pytest.raises(LoggedError, match="request resuming"):
        run_lcdm()
    plot = ["plot", str(toy_original), "--fit", "chains/lcdm", "--no-plots"]
    assert main(plot) == 1
    assert "cobaya-run -r" in capsys.readouterr().err
    longer = run_lcdm("-r")
    assert (longer[:5], len(longer)) == (start, 8)
    assert main(plot) == 0

    toy_lcdm(samples=3, prior=(0.6, 1.4))
    with pytest.raises(LoggedError, match="not compatible"):
        run_lcdm("-r")
    assert len(run_lcdm("-f")) == 3


def test_the_cure_for_other_data_works_on_a_file_that_always_resumes(toy_lcdm):
    toy_lcdm(samples=5, resume=True)
    run_lcdm()
    toy_lcdm(samples=3, dataset="bundled", resume=True)
    with pytest.raises(LoggedError, match="`cobaya-run -f` with no `resume: true`"):
        run_lcdm()
    toy_lcdm(samples=3, dataset="bundled")
    assert len(run_lcdm("-f")) == 3


@pytest.mark.parametrize("name", ["lcdm_bao", "mnu", "r", "w0wa", "ede"])
@pytest.mark.slow
def test_the_data_that_a_run_file_installs_are_all_that_it_needs(home, name):
    assert any(f"yaml/{name}.yaml" in command for command in INSTALLS)
    info = yaml_load_file(f"yaml/{name}.yaml")
    info["theory"]["mflikeplik.Surrogate"]["max_calls"] = 0
    assert list(get_model(info, packages_path="packages").likelihood) == list(info["likelihood"])


@pytest.mark.parametrize("name", ["pr3_spectra", "planck_pr3"])
def test_a_planck_config_fetches_its_inputs_and_finds_its_templates(
    home, shared, name, monkeypatch, capsys
):
    path = Path(f"yaml/datagen/{name}.yaml")
    path.write_text(re.sub(r"https://\S+/(\S+)", rf"{home.url}/\1", path.read_text()))
    beams = tar_of({f"BeamWf/{p.name}": p for p in (shared / "planck/beams").glob("*.fits")})
    home.files["/HFI_RIMO_BEAMS_R3.01.tar.gz"] = gzip.compress(beams, 0)
    for table in (shared / "planck/rawspectra").iterdir():
        home.files[f"/rawspectra/{table.name}"] = table.read_bytes()
    config = datagen.load_config(path)
    for map_id in config.map_ids if config.maps else ():
        home.files |= {f"/{file}": b"no map" for file in config.maps.names(map_id)}

    (fetch,), (run,) = (commands([path], f"datagen {verb}") for verb in ("fetch", "run"))
    assert datagen_main(words(fetch)[1:]) == 0
    arguments = words(run)
    while "=" in arguments[0]:
        monkeypatch.setenv(*arguments.pop(0).split("="))
    code = datagen_main([*arguments[1:], "--stage", "beams"])
    if config.maps:  # The maps are read after the templates, and are not to be had here.
        assert "is not a FITS file" in capsys.readouterr().err
    else:
        assert code == 0

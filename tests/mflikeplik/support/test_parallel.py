import json
import subprocess
import sys
from pathlib import Path

from mflikeplik.support.parallel import Processes

PROGRAM = """
import json, sys
from mpi4py import MPI
from mflikeplik.support.parallel import Processes
group = Processes.of(MPI.COMM_WORLD)
share = group.own_share(group.broadcast(range(5) if group.rank == 0 else ()))
squares = group.gather_shares([n * n for n in share])
with open(f"{sys.argv[1]}/{group.rank}", "w") as file:
    json.dump([group.local, share, squares], file)
"""


def test_two_processes_divide_the_items_and_get_all_results_in_order(tmp_path):
    launcher = Path(sys.executable).parent / "mpiexec"
    command = [launcher, "-n", "2", sys.executable, "-c", PROGRAM, tmp_path]
    subprocess.run(command, check=True, timeout=120)
    for rank, share in enumerate([[0, 2, 4], [1, 3]]):
        assert json.loads((tmp_path / str(rank)).read_text()) == [2, share, [0, 1, 4, 9, 16]]


def test_one_process_needs_no_communicator():
    alone = Processes.of(None)
    assert alone.gather_shares(alone.own_share(alone.broadcast("abc"))) == ["a", "b", "c"]


def test_the_cores_are_divided_among_the_local_processes(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 16)
    assert [Processes(local=n).threads_each(6) for n in (1, 4, 32)] == [6, 4, 1]

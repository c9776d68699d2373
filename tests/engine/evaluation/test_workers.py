"""Workers keep nothing stale, and nothing of theirs outlives the job."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from processes import COMMAND, is_alive, posix_only, program, run_command, wait_until
from support import interopt, write

pytestmark = posix_only
CLUSTER = """
import sys
from distributed import LocalCluster
if __name__ == "__main__":
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        for _ in sys.stdin:
            cluster.wait_for_workers(1)
            print(cluster.scheduler_address, flush=True)
"""
READS_DATA = """
from pathlib import Path
import beside
target = float(Path(__file__).with_name("target").read_text()) + beside.SHIFT
x0 = [0.0]
def f(x):
    return (x[0] - target) ** 2
"""


def numbers(name):
    return [int(word) for word in Path(name).read_text().split()] if Path(name).exists() else []


@pytest.fixture(scope="module")
def cluster_process(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    words, pipe = [sys.executable, write(folder / "cluster.py", CLUSTER)], subprocess.PIPE
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, cwd=folder, text=True) as process:
        yield process


@pytest.fixture
def cluster(cluster_process):
    """The scheduler's address, once it has a worker: an earlier test may have ended the last."""
    print(file=cluster_process.stdin, flush=True)
    return cluster_process.stdout.readline().strip()


def test_a_cluster_loads_the_file_anew_for_each_job_and_ends_the_program_of_a_killed_client(cluster):
    write("model.py", READS_DATA)
    write("beside.py", "from pathlib import Path\nSHIFT = float(Path(__file__).with_name('target').read_text())")
    for target in (1, 2):
        write("target", str(target))
        [run] = json.loads(run_command("solve", "model.py", "--json", "--dask", cluster).stdout)["runs"]
        assert run["x"] == pytest.approx([2 * target])
    program(f'echo $$ > "{Path.cwd()}/pids"\nexec sleep 600')
    with subprocess.Popen(
        [COMMAND, "solve", write("s.opt", "MINIMIZE COMMAND ./sim {a}"), "--dask", cluster]
    ) as client:
        wait_until(lambda: numbers("pids"))
        client.kill()
    wait_until(lambda: not is_alive(*numbers("pids")))


def test_a_simulator_on_a_cluster_needs_no_template_there_and_leaves_one_folder(cluster):
    # The first call takes the template away, so the others can only have got it with the call.
    program(f'rm -f "{Path.cwd()}/in.tpl"\npwd >> "{Path.cwd()}/folders"\nawk \'{{ print "v", ($1 - 2)^2 }}\' in.txt')
    write("in.tpl", "{a:8.4f}\n")
    script = write("s.opt", "SIMULATOR ./sim\nTEMPLATE in.tpl AS in.txt\nREAD v\nMINIMIZE v\nBUDGET 8\nSOLVE")
    [run] = json.loads(run_command("replay", script, "--json", "--dask", cluster).stdout)["runs"]
    made = Path("folders").read_text().splitlines()
    [kept] = [Path(each) for each in made if Path(each).exists()]
    assert len(set(made)) == run["evaluations"]
    assert float((kept / "in.txt").read_text()) == run["x"][0] == pytest.approx(2, abs=0.01)


def test_a_cluster_tries_a_fatal_point_three_times(cluster):
    log = f"print(1, file=open({str(Path.cwd() / 'tries')!r}, 'a'), flush=True)"
    write("model.py", f"import os\nx0 = [1]\ndef f(x):\n    {log}\n    os._exit(1)")
    assert "died each of 3 times" in run_command("solve", "model.py", "--dask", cluster).stdout
    assert len(numbers("tries")) == 3


GROWING = """
import os, sys, time
x0 = [1.0]
def f(x):
    with open("pids", "a+") as log:
        print(os.getpid(), file=log)
        log.seek(0)
        if len(set(log.read().split())) > 1:
            time.sleep(600)
    # As if it had grown by more than loky allows.
    vars(sys.modules["loky.process_executor"]).update(_MAX_MEMORY_LEAK_SIZE=-1e18, _MEMORY_LEAK_CHECK_DELAY=-1)
    return x[0] ** 4
"""


@pytest.mark.parametrize("ending", ["kill", "terminate"])
def test_the_replacement_of_a_grown_worker_does_not_outlive_us(ending):
    with subprocess.Popen([COMMAND, "solve", write("model.py", GROWING), "--workers", "1"]) as process:
        wait_until(lambda: len(set(numbers("pids"))) > 1)
        getattr(process, ending)()
    wait_until(lambda: not any(map(is_alive, numbers("pids"))))


def test_local_workers_load_the_file_anew_when_the_session_does():
    write("target", "1")
    write("beside.py", "SHIFT = 0")
    write("model.py", READS_DATA)
    write("edit.py", "open('target', 'w').write('2')\nx0 = [1]\nf = sum")
    write("s.opt", "LOAD model.py\nSOLVE\nLOAD edit.py\nLOAD model.py\nSOLVE")
    assert interopt("replay", "s.opt", "--json", "--workers", "1").runs[-1]["x"] == pytest.approx([2])

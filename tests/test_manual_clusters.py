"""The commands of docs/clusters.md run, on clusters that the test starts on this machine."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from manual.pages import ROOT
from manual.reader import COARSE, Reader, probitflow

BIN = Path(sys.executable).parent
MPIEXEC = shutil.which("mpiexec", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")
PORT = "8786"  # on the page


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(port):
    for _ in range(600):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    pytest.fail("the scheduler did not start")


def secure_cluster(distributed):
    """One self-signed certificate serves as the authority and for every party."""
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout client.key -out ca.pem"
    )
    subprocess.run(request.split(), check=True, capture_output=True)
    shutil.copy("ca.pem", "client.pem")
    files = {
        f"tls_{party}_{kind}": str(Path(file).resolve())
        for party in ("client", "scheduler", "worker")
        for kind, file in (("cert", "client.pem"), ("key", "client.key"))
    }
    security = distributed.Security(True, tls_ca_file=str(Path("ca.pem").resolve()), **files)
    return distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, host="127.0.0.1", protocol="tls",
        security=security, dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )  # fmt: skip


@pytest.mark.slow
def test_the_page_runs(tmp_path):
    distributed = pytest.importorskip("distributed", reason='needs pip install ".[dask]"')
    if MPIEXEC is None or shutil.which("openssl") is None:
        pytest.skip('needs pip install ".[mpi]" mpich, and openssl')
    port, exported = free_port(), {}

    def on_our_port(arguments):
        return [each.replace(PORT, str(port)) for each in arguments]

    def apart(launcher, arguments):
        line = [*launcher, sys.executable, "-m", "probitflow", *arguments, *COARSE]
        run = subprocess.run(line, env=os.environ | exported, capture_output=True, timeout=240)
        assert run.returncode == 0, run.stderr

    def dask(arguments):
        *line, ampersand = on_our_port(arguments)
        assert ampersand == "&"
        line += ["--no-nanny", "--nthreads=1"] if line[0] == "worker" else []
        process = started.enter_context(subprocess.Popen([BIN / "dask", *line]))
        started.callback(process.kill)
        wait_for(port)

    def ours(arguments):
        if arguments[-1].startswith("tls://"):
            with secure_cluster(distributed) as cluster:
                apart([], [*arguments[:-1], cluster.scheduler_address])
            exported.clear()
        else:
            probitflow(on_our_port(arguments) + (COARSE if "--out" in arguments else []))

    def mpiexec(arguments):
        at = arguments.index("probitflow")
        apart([MPIEXEC, "-hosts", "127.0.0.1", *arguments[:at]], arguments[at + 1 :])

    programs = {
        "probitflow": ours,
        "dask": dask,
        "export": lambda arguments: exported.update([arguments[0].split("=")]),
        "mpiexec": mpiexec,
        "srun": lambda arguments: mpiexec(["-n", "1", *arguments]),  # stands in for Slurm
    }
    with ExitStack() as started:
        Reader(tmp_path, programs).follow(ROOT / "docs/clusters.md")
    assert (tmp_path / "results/summary.json").is_file()

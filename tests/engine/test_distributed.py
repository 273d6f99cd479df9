"""Several devices, and two real processes on loopback."""

import contextlib
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import sea_jax as sea

# Badly conditioned, and large enough for LAPACK, whose batched calls have hung across devices.
RUN = "sea.OONS(sea.Ball(2.0), 1.5e-4), sea.envs.Target(dim=26, scale=1e-4, distance=30.0), 40, 7"
CLUSTER = """
import os, sys, jax, sea_jax as sea
from sea_jax.results.checkpoints import Checkpoints
from sea_jax.engine.schedule import hosts
address, rank, folder, fate = sys.argv[1:]
jax.config.update("jax_cpu_collectives_implementation", None)
jax.distributed.initialize(
    address, 2, int(rank), None, "deactivate", coordinator_bind_address=address
)
hosts.SILENCE = 5.0
save = Checkpoints.save
if fate == "dies":
    Checkpoints.save = lambda *args: (save(*args), os.kill(os.getpid(), 9))
learners = {"a": sea.KT(1.5), "b": sea.KT(3.0)}
try:
    both = sea.compare(learners, sea.envs.Target(), 300, 7, checkpoint_dir=folder)
except ConnectionError as error:
    print(error, flush=True)
    os._exit(3)
sea.save(both, f"{folder}/{rank}.npz")
"""


def test_several_devices_equal_one(tmp_path):
    script = (
        "import jax, sys, sea_jax as sea; jax.config.update('jax_num_cpu_devices', 3);"
        f"runs = dict(all=sea.simulate({RUN}), one=sea.simulate({RUN}, devices=jax.devices()[:1]));"
        "sea.save(sea.Comparison(runs), sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "r.npz"], check=True, timeout=300)
    spread, single = sea.load(tmp_path / "r.npz").values()
    np.testing.assert_allclose(spread.regret, single.regret, rtol=1e-4)
    assert len(np.unique(spread.loss[:, -1])) == 7


def launch(folder, fates):
    """Run `CLUSTER` in a process for each fate, and return their outputs and exit codes."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    direct = {
        name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")
    }
    with contextlib.ExitStack() as stack:
        processes = []
        for rank, fate in enumerate(fates):
            command = [sys.executable, "-c", CLUSTER, address, str(rank), folder, fate]
            process = subprocess.Popen(command, env=direct, stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        return [(process.communicate(timeout=200)[0], process.returncode) for process in processes]


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_a_lost_process_is_an_error_and_the_run_resumes(tmp_path):
    (message, code), (_, killed) = launch(tmp_path, ["lives", "dies"])
    assert (code, killed) == (3, -9) and "process 1 is lost" in message
    assert [code for _, code in launch(tmp_path, ["lives", "lives"])] == [0, 0]
    alone = sea.compare({"a": sea.KT(1.5), "b": sea.KT(3.0)}, sea.envs.Target(), 300, 7)
    for rank in range(2):
        for name, result in sea.load(tmp_path / f"{rank}.npz").items():
            np.testing.assert_allclose(result.regret, alone[name].regret, rtol=1e-5, atol=1e-5)
            np.testing.assert_allclose(result.decision, alone[name].decision, rtol=1e-5)

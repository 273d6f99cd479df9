"""Compile the programs that `simulate` would run on an A100, and count what a round costs.

Nothing is run, so it needs no GPU and no driver, only JAX's plugin and NVIDIA's assembler. On
Linux, where V is jax's version:

    pip install --no-deps jax-cuda12-plugin==V jax-cuda12-pjrt==V nvidia-cuda-nvcc-cu12

Usage: python benchmarks/gpu.py [dimension] [seeds]

It fails if a learner waits for the host in a round.
"""

import os
import sys

# Tuning would time kernels on the card.
os.environ |= {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": "--xla_gpu_autotune_level=0"}

import census
import jax
import own_classes
from jax.experimental import topologies

import sea_jax as sea
from sea_jax.engine import programs
from sea_jax.engine.schedule import devices, layout
from sea_jax.engine.schedule.progress import Progress
from sea_jax.results.table import render
from sea_jax.simulation.plan import make_plan

# NVIDIA's figures for the 40 GB card, in XLA's GpuTargetConfigProto.
MEMORY = 42_331_013_120
A100 = f"""
platform_name: "CUDA"
device_description_str: "A100"
dnn_version_info {{ major: 9 minor: 7 }}
runtime_version {{ major: 12 minor: 9 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 8 }}
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  device_memory_size: {MEMORY}  memory_bandwidth: 1555200000000  l2_cache_size: 41943040
}}"""
# Each learner, with the domain of its environment.
LEARNERS = {
    "OONS": (sea.OONS(sea.Ball(2.0), 1.5), sea.WholeSpace()),
    "CLA-OONS": (sea.CLAOONS(), sea.WholeSpace()),
    "CA-OONS": (sea.CAOONS(1.5, 4096), sea.WholeSpace()),
    "Auto": (sea.Auto(), sea.WholeSpace()),
    "OONS on the simplex": (sea.OONS(sea.Simplex(), 1.5), sea.Simplex()),
    "OGD on the simplex": (sea.OGD(sea.Simplex(), 1.5), sea.Simplex()),
    "a user's learner": (own_classes.Descent(), sea.WholeSpace()),
}


HEADINGS = [
    "learner",
    "seeds",
    "kernels",
    "waits",
    "MB",
    "both, in a rerun",
    "both, in an exact rerun",
]


def absent_gpu():
    """A device that JAX can compile for, though it is not there."""
    jax.devices()  # finds the plugins
    try:
        topology = topologies.get_topology_desc(
            platform="cuda", target_config=A100, topology="1x1x1"
        )
    except (NotImplementedError, RuntimeError) as error:
        sys.exit(f"JAX cannot compile for CUDA here ({error}).\n\n{__doc__}")
    return topology.devices[0]


def measure(learner, plan, gpu):
    """Compile all the forms of a learner's loop.

    Returns:
        The cost of a round in the first form, and the cells of the learner's row after its name.
    """
    first_guess = layout.lay_out(learner, plan, [gpu])
    fitted = layout.fitted(learner, plan, first_guess, [gpu], Progress())
    program = fitted.program

    first = program.compiled(program.forms.first, gpu)
    cost = census.per_round(first.as_text())
    megabytes = programs.peak_bytes(first.memory_analysis()) / 1e6
    cells = [f"{fitted.block_size:,}", str(cost.kernels), str(cost.waits), f"{megabytes:,.0f}"]

    for form in program.forms.reruns:
        rerun_cost = census.per_round(program.compiled(form, gpu).as_text())
        cells.append(f"{rerun_cost.kernels}, {rerun_cost.waits}")
    return cost, cells


def main(dim=8, seeds=8192):
    """Print a row for each learner, and fail if any waits for the host on its fast path."""
    gpu = absent_gpu()
    # This is JAX's share of the memory. A card that is not there cannot be asked.
    devices.memory = lambda device: MEMORY * 3 // 4

    rows = []
    waiting = []
    for name, (learner, domain) in LEARNERS.items():
        plan = make_plan(sea.envs.Target(dim=dim, domain=domain), 4096, seeds)
        cost, cells = measure(learner, plan, gpu)
        no_reruns = [""] * (len(HEADINGS) - 1 - len(cells))
        rows.append([name, *cells, *no_reruns])
        if cost.waits > 0:
            waiting.append(name)

    print(
        f"Compiled for an A100 with jax {jax.__version__}, and not run. "
        f"Target, d = {dim}; each round:"
    )
    print(render(HEADINGS, rows))
    if waiting:
        sys.exit(f"These wait for the host in every round: {', '.join(waiting)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Compile the programs that `simulate` would run on an A100, and count what a round costs. Nothing is run.

It needs no GPU and no driver, only JAX's plugin and NVIDIA's assembler. On Linux:

    pip install --no-deps jax-cuda12-plugin==V jax-cuda12-pjrt==V nvidia-cuda-nvcc-cu12    (V is jax's version)

Usage: python benchmarks/gpu.py [dimension] [seeds]

It fails if a learner waits for the host in a round.
"""

import os
import sys

# Tuning would time kernels on the card.
os.environ |= {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": "--xla_gpu_autotune_level=0"}

import census
import jax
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
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  device_memory_size: {MEMORY}  memory_bandwidth: 1555200000000  l2_cache_size: 41943040
}}"""
LEARNERS = {
    "OONS": sea.OONS(sea.Ball(2.0), 1.5),
    "CLA-OONS": sea.CLAOONS(),
    "CA-OONS": sea.CAOONS(1.5, 4096),
    "Auto": sea.Auto(),
}


def card():
    jax.devices()  # finds the plugins
    try:
        return topologies.get_topology_desc(
            platform="cuda", target_config=A100, topology="1x1x1"
        ).devices[0]
    except (NotImplementedError, RuntimeError) as error:
        sys.exit(f"JAX cannot compile for CUDA here ({error}).\n\n{__doc__}")


def main(dim=8, seeds=8192):
    gpu, plan = card(), make_plan(sea.envs.Target(dim=dim), 4096, seeds)
    devices.memory = lambda device: (
        MEMORY * 3 // 4
    )  # JAX's share; a card that is not there cannot be asked
    rows, waiting = [], []
    for name, learner in LEARNERS.items():
        laid = layout.fitted(learner, plan, layout.lay_out(learner, plan, [gpu]), [gpu], Progress())
        first, reruns, _ = laid.program.forms
        compiled = [laid.program.compiled(form, gpu, Progress()) for form in (first, *reruns)]
        usual, *others = (census.per_round(program.as_text()) for program in compiled)
        megabytes = programs.peak_bytes(compiled[0].memory_analysis()) / 1e6
        rows.append(
            [
                name,
                f"{laid.size:,}",
                *map(str, usual),
                f"{megabytes:,.0f}",
                *("{}, {}".format(*c) for c in others),
            ]
        )
        waiting += [name] * (usual.waits > 0)
    print(
        f"Compiled for an A100 with jax {jax.__version__}, and not run. Target, d = {dim}; each round:"
    )
    print(
        render(
            [
                "learner",
                "seeds",
                "kernels",
                "waits",
                "MB",
                "both, in a rerun",
                "both, in an exact rerun",
            ],
            rows,
        )
    )
    if waiting:
        sys.exit(f"These wait for the host in every round: {', '.join(waiting)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

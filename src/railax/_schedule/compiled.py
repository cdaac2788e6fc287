"""The solver as a compiled program that takes and returns host arrays."""

import jax

from railax._schedule.problem import Outcome, Problem, optimise

_optimise = jax.jit(
    optimise,
    compiler_options={
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_prefer_vector_width": 512,
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    },
)


def run(problem: Problem) -> Outcome:
    with jax.enable_x64(True):
        return jax.device_get(_optimise(problem))

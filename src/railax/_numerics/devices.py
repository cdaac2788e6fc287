"""A batch of independent work, shared out over every device of every process."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

# XLA's defaults suit large arrays. Its threads cost more than these small kernels do,
# and it would drop the solver's optimisation barriers before it fuses.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}


_listener: ContextVar[Callable[[bool], object]] = ContextVar("listener", default=bool)


@contextlib.contextmanager
def announcing(listener: Callable[[bool], object]) -> Iterator[None]:
    """Call `listener` with True as each compilation starts, and with False as it ends."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def compiled(function: Any, *arguments: Any) -> Any:
    """Compile a jitted function for these arguments, with the tuning that this XLA accepts."""
    tell = _listener.get()
    tell(True)
    lowered = function.lower(*arguments)
    try:
        program = lowered.compile(_CPU_OPTIONS if jax.default_backend() == "cpu" else None)
    except jax.errors.JaxRuntimeError:
        program = lowered.compile()
    tell(False)
    return program


def sharded(function: Callable[..., Any], batch: Any, *shared: Any) -> Any:
    """`function(item, *shared)` along the first axis of `batch`, on host arrays.

    That axis must be a multiple of `jax.device_count()` long. Every process must make
    the same call, and gets the whole result.
    """
    mesh = Mesh(np.array(jax.devices()), ("items",))

    def put(tree: Any, *axes: str) -> Any:
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        arrays = jax.tree.map(np.asarray, tree)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__, x.dtype),
            arrays,
        )

    with jax.enable_x64(True):
        arguments = put(batch, "items"), put(shared)
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding) for x in leaves)
        result = _program(function, mesh, tree, shapes)(*arguments)
        return jax.tree.map(lambda x: np.asarray(x.addressable_data(0)), result)


@functools.lru_cache(maxsize=16)
def _program(function: Callable[..., Any], mesh: Mesh, tree: Any, shapes: tuple[Any, ...]) -> Any:
    def on_device(batch: Any, shared: Any) -> Any:
        # A processor does best with one item at a time, and a GPU with them all at once.
        each = functools.partial(lax.map, batch_size=None if jax.default_backend() == "cpu" else 0)
        return each(lambda item: function(item, *shared), batch)

    split, whole = PartitionSpec("items"), PartitionSpec()
    mapped = jax.shard_map(
        on_device, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    gathered = jax.jit(mapped, out_shardings=NamedSharding(mesh, whole))
    return compiled(gathered, *jax.tree.unflatten(tree, shapes))

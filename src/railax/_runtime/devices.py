"""A batch of independent work, shared out over every device of every process."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from railax._numerics.quiet import output_on_stderr
from railax._runtime.cache import CachedFunction
from railax._runtime.compiler import jax_settings, own_settings
from railax._runtime.executable import name


def split_processor(devices: int) -> None:
    """Split the CPU into several JAX devices. Call this before JAX's first use."""
    jax.config.update("jax_num_cpu_devices", devices)


def join_cluster(address: str, count: int, index: int) -> None:
    """Join a cluster of `count` processes as number `index`. Call this before JAX's first use.

    `address` is the host and port of the coordinator, which process 0 runs.
    """
    # The coordinator would otherwise listen on every interface.
    jax.distributed.initialize(address, count, index, coordinator_bind_address=address)


def one_processor() -> bool:
    """Return whether there is only one CPU device, on which a batch is no faster than a loop."""
    return jax.device_count() == 1 and jax.default_backend() == "cpu"


def map_over_devices(function: Callable[..., PyTree], batch: PyTree, *shared: PyTree) -> PyTree:
    """Apply `function(item, *shared)` along the first axis of `batch`, on host arrays.

    That axis must be a multiple of `jax.device_count()` long. Every process must make
    the same call, and gets the whole result.
    """
    mesh = Mesh(np.array(jax.devices()), ("items",))

    def put(tree: PyTree, *axes: str) -> PyTree:
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        arrays = jax.tree.map(np.asarray, tree)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__, x.dtype),
            arrays,
        )

    # The network library writes its greetings to standard output.
    quiet = output_on_stderr() if jax.process_count() > 1 else contextlib.nullcontext()
    with own_settings(), quiet:
        arguments = put(batch, "items"), put(shared)
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding) for x in leaves)
        result = _executable(function, mesh, tree, shapes, jax_settings())(*arguments)
        return jax.tree.map(lambda x: np.asarray(x.addressable_data(0)), result)


@functools.lru_cache(maxsize=16)
def _executable(
    function: Callable[..., PyTree],
    mesh: Mesh,
    tree: Any,
    shapes: tuple[jax.ShapeDtypeStruct, ...],
    settings: str,
) -> CachedFunction:
    """Return the executable that maps a function over a batch which is split among the devices.

    `tree`, `shapes` and `settings` describe the arguments and JAX's settings. They serve only to
    tell one executable from another in the caches.
    """

    def on_device(batch: PyTree, shared: PyTree) -> PyTree:
        # A processor does best with one item at a time, and a GPU with them all at once.
        each = functools.partial(lax.map, batch_size=None if jax.default_backend() == "cpu" else 0)
        return each(lambda item: function(item, *shared), batch)

    split, whole = PartitionSpec("items"), PartitionSpec()
    mapped = jax.shard_map(
        on_device, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    signature = f"sharded {name(function)}{tree}{shapes}{settings}"
    return CachedFunction(mapped, signature, sharding=NamedSharding(mesh, whole))

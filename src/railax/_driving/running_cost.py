"""A user's own cost for each metre of a run, traced into a formula and the numbers that it uses.

A Python function cannot say what it depends on: two functions may look alike and differ in a number
that they close over. So each is traced afresh at every call. Its numbers become arguments of the
solver, which lets JAX differentiate by them. The rest is its *formula*, whose fingerprint names the
compiled solver in the cache.
"""

import hashlib
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.sharding import AbstractMesh, Mesh
from jaxtyping import Int, Scalar

from railax._errors import ScenarioError
from railax._numerics.arrays import AnyArray, Elementwise, Shared
from railax._railway.names import quoted, unknown
from railax._runtime.compiler import own_settings

ARGUMENTS = "position", "time", "speed", "traction", "braking"

CostFunction = Callable[..., Any]
CostFunctions = CostFunction | Mapping[str, CostFunction]

# A function may bring its own rules for its derivatives, which its fingerprint must then cover. The
# solver needs two orders, and a second derivative of its optimum needs a third.
_ORDERS = 3
_CUSTOM_RULE = "custom_jvp_call"


@dataclass(frozen=True)
class Formula:
    """A traced function of the five `ARGUMENTS`, without its numbers.

    Two formulas are equal, and share their executables, only if they do the same arithmetic.
    """

    fingerprint: str
    jaxpr: core.Jaxpr = field(compare=False, repr=False)

    @property
    def uses_time(self) -> bool:
        time = self.jaxpr.invars[ARGUMENTS.index("time")]
        used = [*self.jaxpr.outvars, *(x for step in self.jaxpr.eqns for x in step.invars)]
        return any(x is time for x in used)

    def __call__(self, numbers: Sequence[Any], *arguments: Elementwise) -> Scalar:
        (cost,) = core.jaxpr_as_fun(core.ClosedJaxpr(self.jaxpr, numbers))(*arguments)
        return cost


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RunningCost:
    """The running costs of some trains, links or cells.

    Attributes:
        chosen: The index of the formula that each has, or -1 if it has none.
        numbers: The numbers of each formula.
        formulas: One for each distinct function that the user gave.
    """

    chosen: Int[AnyArray, "*#some"]
    numbers: tuple[tuple[Shared, ...], ...]
    formulas: tuple[Formula, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, functions: CostFunctions, trains: Sequence[str]) -> "RunningCost":
        """Trace a caller's `running_cost`, for the trains with these names.

        Raises:
            ScenarioError: If it names another train, or is not a JAX function of five scalars that
                returns one.
        """
        if not isinstance(functions, Mapping):
            formula, numbers = _trace(functions, "running_cost")
            return cls(np.zeros(len(trains), int), (numbers,), (formula,))
        chosen = np.full(len(trains), -1)
        index: dict[int, int] = {}
        traced: list[tuple[Formula, tuple[Shared, ...]]] = []
        for name, function in functions.items():
            if name not in trains:
                raise ScenarioError(f"running_cost: {unknown('train', str(name), trains)}")
            if id(function) not in index:
                index[id(function)] = len(traced)
                traced.append(_trace(function, f"the running_cost of {quoted(name)}"))
            chosen[trains.index(name)] = index[id(function)]
        return cls(chosen, tuple(each for _, each in traced), tuple(each for each, _ in traced))

    def take(self, index: Int[AnyArray, " taken"]) -> "RunningCost":
        return RunningCost(self.chosen[index], self.numbers, self.formulas)

    def __call__(self, *arguments: Elementwise) -> Scalar:
        """Return the cost of one cell in J/kg per metre, given the five `ARGUMENTS`."""
        cost = jnp.zeros(())
        for k, (formula, shared) in enumerate(zip(self.formulas, self.numbers, strict=True)):
            applies = self.chosen == k
            numbers = [each.array for each in shared]
            # A formula may be NaN on another train's track, which must not reach any slope.
            numbers, own = jax.tree.map(
                lambda x, applies=applies: _varying_only_if(applies, x), (numbers, arguments)
            )
            cost = jnp.where(applies, formula(numbers, *own), cost)
        return cost


def _varying_only_if(condition: Any, value: Any) -> Any:
    """Return a value, with no derivative unless a condition holds. An array is left as it is."""
    return value if jnp.ndim(value) else lax.select(condition, value, lax.stop_gradient(value))


def _trace(function: CostFunction, what: str) -> tuple[Formula, tuple[Shared, ...]]:
    """Trace a function into its formula and its numbers. `what` names it for a message."""
    wanted = f"a JAX function of the scalars ({', '.join(ARGUMENTS)})"
    if not callable(function):
        raise ScenarioError(f"{what} must be {wanted}, not a {type(function).__name__}.")

    def checked(*arguments: Scalar) -> Scalar:  # a new function, which JAX has not cached
        cost = function(*arguments)
        cost = jnp.asarray(cost) if isinstance(cost, int | float | tuple | list) else cost
        if getattr(cost, "shape", None) != () or jnp.iscomplexobj(cost):
            found = (
                f"{cost.dtype} of shape {cost.shape}"
                if hasattr(cost, "shape")
                else type(cost).__name__
            )
            raise ScenarioError(
                f"{what} must return one real number, in J/kg per metre, not {found}."
            )
        return jnp.asarray(cost, float)

    point = [np.ones(())] * len(ARGUMENTS)
    with own_settings():
        try:
            jaxpr, numbers = _without_numbers(jax.make_jaxpr(checked)(*point))
            formula = Formula("", jaxpr)
            fingerprint = _fingerprint(
                lambda *each: formula(each[0], *each[1:]), jaxpr, [numbers, *point]
            )
        except ScenarioError:
            raise
        except (TypeError, ValueError, IndexError) as error:
            cause = str(error).partition("\n")[0]
            raise ScenarioError(
                f"{what} must be {wanted}, written with jax.numpy, and with jnp.where in place of "
                f"if. Tracing it failed: {cause}"
            ) from error
    return Formula(fingerprint, jaxpr), tuple(map(Shared, numbers))


def _without_numbers(closed: core.ClosedJaxpr) -> tuple[core.Jaxpr, list[Any]]:
    """Turn the floats in a traced function into variables, and return their values beside it.

    Functions that differ only in such a number, as a weight, then share one compiled solver.
    """
    variables, numbers = list(closed.jaxpr.constvars), list(closed.consts)

    def as_variable(atom: Any) -> Any:
        if not (_is_literal(atom) and jnp.issubdtype(atom.aval.dtype, jnp.floating)):
            return atom
        variables.append(core.Var(atom.aval))
        numbers.append(np.asarray(atom.val, atom.aval.dtype))
        return variables[-1]

    steps = [each.replace(invars=list(map(as_variable, each.invars))) for each in closed.eqns]
    numbers = [x if isinstance(x, jax.core.Tracer) else np.asarray(x) for x in numbers]
    return closed.jaxpr.replace(constvars=variables, eqns=steps), numbers


def _is_literal(atom: Any) -> bool:
    return isinstance(atom, core.Literal)


def _fingerprint(function: Callable[..., Scalar], jaxpr: core.Jaxpr, point: list[Any]) -> str:
    """Return a digest of all that a traced function does, given it as a `function` at a `point`."""
    text = _describe(jaxpr)
    if _CUSTOM_RULE in text:
        for _ in range(_ORDERS):
            function = _derivative(function)
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), point)
        text += _describe(jax.make_jaxpr(function)(*shapes))
    return hashlib.sha256(text.encode()).hexdigest()


def _derivative(function: Callable[..., Scalar]) -> Callable[..., Scalar]:
    """Return the derivative of a function along all its floating-point arguments at once."""

    def direction(x: Any) -> Any:
        return x if jnp.issubdtype(x.dtype, jnp.floating) else np.zeros(x.shape, jax.dtypes.float0)

    return lambda *point: jax.jvp(function, point, jax.tree.map(direction, point))[1]


def _describe(value: Any) -> str:
    """Write out a traced program, or any part of one, with every number that it holds.

    A Python function inside it, such as a callback, cannot be read. It is written as a random
    token, so that the program is never taken for another.
    """
    if isinstance(value, core.ClosedJaxpr):
        return _describe([value.jaxpr, value.consts])
    if isinstance(value, core.Jaxpr):
        return _describe_steps(value)
    if isinstance(value, tuple | list):
        return f"[{','.join(map(_describe, value))}]"
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return (
            f"{value.dtype}{value.shape}{hashlib.sha256(np.asarray(value).tobytes()).hexdigest()}"
        )
    is_code = callable(value) and not isinstance(value, type | Mesh | AbstractMesh)
    return secrets.token_hex() if is_code else repr(value)


def _describe_steps(jaxpr: core.Jaxpr) -> str:
    """Write out each step of a traced program, with its variables numbered as they first appear."""
    numbers: dict[core.Var, int] = {}

    def names(atoms: Sequence[Any]) -> list[str]:
        return [
            _describe(np.asarray(x.val, x.aval.dtype))
            if _is_literal(x)
            else f"{numbers.setdefault(x, len(numbers))}:{x.aval}"
            for x in atoms
        ]

    lines = [f"{names(jaxpr.constvars)}{names(jaxpr.invars)}"]
    for step in jaxpr.eqns:
        name, options = step.primitive.name, sorted(step.params.items())
        if name == _CUSTOM_RULE:  # whose rule `_fingerprint` reads from the derivatives
            options = [("call_jaxpr", step.params["call_jaxpr"])]
        lines.append(f"{name}{_describe(options)}{names(step.invars)}{names(step.outvars)}")
    return f"{{{';'.join(lines)}{names(jaxpr.outvars)}}}"

"""A run-time check of the jaxtyping annotations in a package. mypy checks the others.

jaxtyping's own import hook would not look inside named tuples, and would slow the suite by
half. This one checks each function at its first call in each test.
"""

import ast
import contextlib
import dataclasses
import functools
import inspect
import sys
import types
import typing
from collections.abc import Sequence
from importlib.machinery import PathFinder, SourceFileLoader

from jaxtyping import AbstractArray, jaxtyped

seen = set()


class ShapeError(Exception):
    pass


def install(package):
    """Put `checked` on every function and class of a package, as it is imported."""

    class Loader(SourceFileLoader):
        def get_code(self, name):
            tree = ast.parse(self.get_source(name))
            for node in ast.walk(tree):
                if isinstance(node, ast.FunctionDef | ast.ClassDef):
                    place = 0 if isinstance(node, ast.ClassDef) else len(node.decorator_list)
                    decorator = ast.Name("__checked__", ast.Load())
                    node.decorator_list.insert(place, ast.copy_location(decorator, node))
            return compile(tree, self.path, "exec")

        def exec_module(self, module):
            module.__checked__ = checked
            super().exec_module(module)

    class Finder:
        def find_spec(self, name, path, target=None):
            if name.startswith(f"{package}.") and (spec := PathFinder.find_spec(name, path)):
                spec.loader = Loader(name, spec.origin)
                return spec

    sys.meta_path.insert(0, Finder())


def checked(function):
    if isinstance(function, type):
        if dataclasses.is_dataclass(function):
            function.__init__ = checked(function.__init__)
        return function
    hints, key = function.__annotations__, (function.__qualname__, function.__code__)
    if not any(isinstance(hint, str) or has_arrays(hint) for hint in hints.values()):
        return function

    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        if key in seen:
            return function(*args, **kwargs)
        seen.add(key)
        signature, result = inspect.signature(function), function(*args, **kwargs)
        with jaxtyped("context"):
            for name, value in (
                signature.bind(*args, **kwargs).arguments | {"return": result}
            ).items():
                many = name != "return" and signature.parameters[name].kind.name == "VAR_POSITIONAL"
                hint = hints.get(name)
                with contextlib.suppress(NameError):  # of one that is imported only for mypy
                    hint = eval(hint, function.__globals__) if isinstance(hint, str) else hint
                try:
                    check(value, Sequence[hint] if many else hint)
                except TypeError as error:
                    raise ShapeError(f"{function.__qualname__}, {name}: {error}") from None
        return result

    return wrapper


def check(value, hint):
    if not has_arrays(hint):
        return
    if type(value).__name__ == "OnDemand":  # importing it here would come before `install`
        value = value.value
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        _check_union(value, parts)
    elif origin is tuple and ... not in parts:
        for each, part in zip(value, parts, strict=True):
            check(each, part)
    elif origin is dict:
        check(list(value.values()), list[parts[1]])
    elif origin is not None:
        if not isinstance(value, Sequence):
            raise TypeError(f"expected a sequence, not {type(value).__name__}")
        for each in value:
            check(each, parts[0])
    elif issubclass(hint, AbstractArray):
        if not isinstance(value, hint):
            found = getattr(value, "dtype", type(value).__name__), getattr(value, "shape", "")
            raise TypeError(f"expected {hint.__name__}, not {found[0]}{found[1]}")
    else:
        with jaxtyped("context"):  # a function may take a long one and return a short one
            for name, field in hint.__annotations__.items():
                check(getattr(value, name), field)


def _check_union(value, parts):
    errors = []
    for part in parts:
        try:
            if has_arrays(part):
                return check(value, part)
            if isinstance(
                value, (int, float) if part is float else typing.get_origin(part) or part
            ):
                return None
        except (TypeError, AttributeError) as error:
            errors.append(str(error))
    raise TypeError("; ".join(errors))


@functools.cache
def has_arrays(hint):
    origin = typing.get_origin(hint)
    if origin in (typing.Union, types.UnionType, tuple, list, dict, Sequence):
        return any(map(has_arrays, typing.get_args(hint)))
    if not isinstance(hint, type):
        return False
    fields = hint.__annotations__.values() if hasattr(hint, "_fields") else ()
    return issubclass(hint, AbstractArray) or any(map(has_arrays, fields))

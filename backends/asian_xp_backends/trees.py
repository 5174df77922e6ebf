"""Classes that hold arrays. They become JAX pytrees whenever JAX is imported, not before."""

import functools
import importlib.util
import sys
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_waiting: list[Callable[[], None]] = []
_fields: dict[type, tuple[tuple[str, ...], tuple[str, ...]]] = {}


def register_pytree(cls: type, children: tuple[str, ...], static: tuple[str, ...]) -> None:
    """Make `cls` a pytree of these attributes. Rebuilding one skips its constructor."""
    _fields[cls] = children, static

    def register() -> None:
        from jax import tree_util

        def split(node: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
            keyed = [(tree_util.GetAttrKey(name), _leaf(getattr(node, name))) for name in children]
            return keyed, tuple(getattr(node, name) for name in static)

        tree_util.register_pytree_with_keys(cls, split, functools.partial(_build, cls))

    _with_jax(register)


def register_settings(cls: type, names: tuple[str, ...]) -> None:
    """Make `cls` a pytree whose attributes are static, but for any that its `_arrays` names."""

    def register() -> None:
        from jax import tree_util

        def split(node: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
            arrays = getattr(node, "_arrays", ())
            keyed = [(tree_util.GetAttrKey(name), getattr(node, name)) for name in arrays]
            return keyed, (arrays, *((n, getattr(node, n)) for n in names if n not in arrays))

        def build(static: tuple[Any, ...], values: Any) -> Any:
            node: Any = object.__new__(cls)
            arrays, *settings = static
            node.__dict__.update(settings)
            if arrays:
                node.__dict__.update(zip(arrays, values, strict=True), _arrays=arrays)
            return node

        tree_util.register_pytree_with_keys(cls, split, build)

    _with_jax(register)


def _with_jax(register: Callable[[], None]) -> None:
    if sys.modules.get("jax") is not None:
        register()
        return
    if not _waiting:
        sys.meta_path.insert(0, _JaxWatcher())
    _waiting.append(register)


def _build(cls: type, settings: tuple[Any, ...], values: Any) -> Any:
    children, static = _fields[cls]
    node: Any = object.__new__(cls)
    node.__dict__.update(zip(children + static, (*values, *settings), strict=True))
    return node


def flatten(node: Any, arrays: list[Any]) -> Any:
    """Append the arrays in nested tuples and registered classes, and return the rest, hashable."""
    kind = type(node)
    if kind in _fields:
        (children, static), own = _fields[kind], node.__dict__
        found, items = [kind, tuple([own[name] for name in static])], map(own.get, children)
    elif isinstance(node, tuple):
        found, items = [kind, None], iter(node)  # type: ignore[assignment]
    else:
        arrays.append(node)
        return ()
    for item in items:  # with no call for an array, since one price does this twice
        if item is None:
            found.append(None)
        elif type(item) in _fields or isinstance(item, tuple):
            found.append(flatten(item, arrays))
        else:
            arrays.append(item)
            found.append(())
    return tuple(found)


def unflatten(structure: Any, arrays: Iterator[Any]) -> Any:
    if not structure:
        return None if structure is None else next(arrays)
    kind, settings, *parts = structure
    items = [unflatten(part, arrays) for part in parts]
    return (
        getattr(kind, "_make", kind)(items) if settings is None else _build(kind, settings, items)
    )


def _leaf(value: Any) -> Any:
    # `jax.grad` refuses a whole tree for one boolean in it.
    return float(value) if isinstance(value, bool) else value


class _JaxWatcher:
    """An import hook: an object built before `import jax` can reach `jit` without passing us."""

    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "jax" or self.searching:
            return None
        self.searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            while _waiting and module.__name__ == "jax":
                _waiting.pop()()

        spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec

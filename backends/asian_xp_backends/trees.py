"""Register classes as JAX pytrees whenever JAX is imported, without importing it."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_waiting: list[Callable[[], None]] = []


def register_pytree(cls: type, children: tuple[str, ...], static: tuple[str, ...]) -> None:
    """Make `cls` a pytree of these attributes. Rebuilding one skips its constructor."""

    def register() -> None:
        from jax import tree_util

        def flatten(node: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
            keyed = [(tree_util.GetAttrKey(name), _leaf(getattr(node, name))) for name in children]
            return keyed, tuple(getattr(node, name) for name in static)

        def unflatten(settings: tuple[Any, ...], values: Any) -> Any:
            node: Any = object.__new__(cls)
            node.__dict__.update(zip(children + static, (*values, *settings), strict=True))
            return node

        tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    if sys.modules.get("jax") is not None:
        register()
        return
    if not _waiting:
        sys.meta_path.insert(0, _JaxWatcher())
    _waiting.append(register)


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

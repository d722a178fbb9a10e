"""A user's class as bytes for a worker. Import this late, as cloudpickle is slow to load."""

import io
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, singledispatch
from types import ModuleType
from typing import Any

import cloudpickle

from .imports import Imports
from .survey import Cached, is_dispatcher, is_named


def pack(
    cls: type, imports: Imports, modules: Mapping[str, ModuleType], late: Iterable[str]
) -> bytes:
    """Pickle the class and its imports, with the `late` modules whole."""
    try:
        whole = {name: modules[name] for name in late}
        return _by_value((cls, replace(imports, modules=whole)), imports, modules)
    except Exception:
        # A module holds a lock or the like. The worker must then import what it can by itself.
        apart = {name: each for name, each in modules.items() if sys.modules.get(name) is not each}
        return _by_value((cls, replace(imports, modules={})), imports, apart)


def _by_value(thing: object, imports: Imports, modules: Mapping[str, ModuleType]) -> bytes:
    file = io.BytesIO()
    registered = cloudpickle.list_registry_pickle_by_value()
    # cloudpickle knows a module by its name, which need not be the one that it was imported by.
    named = {each.__name__: each for each in modules.values() if each.__name__ not in registered}
    with replace(imports, modules=imports.modules | named):
        for module in named.values():
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(file).dump(thing)
        finally:
            for module in named.values():
                cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Makes the wrappers of functools anew, as they hold locks or go by name alone."""

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) is cached_property:
            return cached_property, (thing.func,), {"attrname": thing.attrname}
        if isinstance(thing, Cached) and not is_named(thing):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if is_dispatcher(thing) and not is_named(thing):
            return _dispatcher, (dict(thing.registry),)
        return super().reducer_override(thing)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> object:
    return lru_cache(**parameters)(function)


def _dispatcher(registry: dict[type, Callable[..., Any]]) -> object:
    dispatcher = singledispatch(registry[object])
    for kind, function in registry.items():
        dispatcher.register(kind, function)
    return dispatcher

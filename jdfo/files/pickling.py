"""Pickling users' modules by value, for a process that cannot import them."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def pickling_by_value(include: Callable[[str, Path], bool]) -> Iterator[None]:
    """In the block, cloudpickle serializes the code of each module for which `include(name, file)` holds."""
    import cloudpickle

    modules = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and name == module.__name__
        and name.partition(".")[0] not in ("jdfo", "__main__")
        and include(name, Path(file))
        and name not in cloudpickle.list_registry_pickle_by_value()
    ]
    with ExitStack() as cleanup:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
        yield

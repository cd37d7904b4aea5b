"""The error that users can put right themselves."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; commands print it without a traceback."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that an optional extra provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module.partition('.')[0]}, which is not installed. "
            f"In the rtclassify folder, run: pip install '.[{extra}]'"
        ) from error

"""Errors that reach the user as one line and an exit status."""

import importlib
from types import ModuleType


class RotaError(Exception):
    exit_status = 1


class InputError(RotaError, ValueError):
    """A file or an option is wrong. The message names where, the value and what is allowed."""

    exit_status = 2


class DeviceError(RotaError):
    """A board, a port or a stand-in for one did not do what was asked."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise RotaError(f"{module} is not installed; run: pip install 'power-rota[{extra}]'") from error

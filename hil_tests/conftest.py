"""`pytest hil_tests --target ...`. `rota hil` runs the same scenarios and harness without this file."""

import contextlib

import pytest

from rota_host import RotaError, load_converter
from rota_host.hil.harness import Harness
from rota_host.hil.options import add_options, check_options
from rota_host.support.resources import resource
from rota_host.support.text_input import files_read


def pytest_addoption(parser):
    group = parser.getgroup("rota hil")
    example = resource("boards/examples/server-3+1+2.toml")
    group.addoption("--converter", metavar="FILE", default=str(example), help="the converter file")
    add_options(group.addoption)


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out of `make test`")
    args, stack = config.option, contextlib.ExitStack()
    config.add_cleanup(stack.close)
    if "board" in (args.target or ()) and getattr(args, "numprocesses", None):
        raise pytest.UsageError("a board runs one scenario at a time; leave out -n")
    try:
        check_options(args)
        with files_read() as args.inputs:
            converter = load_converter(args.converter)
        config.pluginmanager.register(stack.enter_context(Harness(converter, args)))
    except RotaError as error:
        raise pytest.UsageError(str(error)) from error


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name.endswith("[emulator]") or item.name == "test_fixed_24h_policy[micropython]":
            item.add_marker(pytest.mark.slow)

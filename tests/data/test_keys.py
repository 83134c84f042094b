"""The signatures that spell out the reader's keys agree with the one list of them."""

import inspect

import pytest
import typer.main

from calib.cli.app import app
from calib.data import read_data
from calib.data.settings import Settings

# A study works these out from its other keys, so no user gives them.
DERIVED = {"also_by": None, "site_keys": (), "own_sizes": False}


def test_read_data_takes_each_key_with_its_default():
    parameters = inspect.signature(read_data).parameters.values()
    defaults = {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}
    assert defaults | DERIVED == dict(Settings.model_construct()) | {"where": None, "sum_over": None}


@pytest.mark.parametrize(("command", "left_out"), [("data", set()), ("new", {"lower", "upper", "site"})])
def test_the_commands_have_a_flag_for_each_key(command, left_out):
    flags = {one.name for one in typer.main.get_command(app).commands[command].params}
    assert Settings.model_fields.keys() - flags == {"country_optional", *DERIVED, *left_out}

"""Each command has a function that offers the same options under the same names."""

import inspect

import pytest
import typer

import subcutis
from subcutis._cli import _COMMANDS


def options(command):
    """Each name and its default. `--no-cache` is `cache=False`, and `--json` the result's `as_dict()`."""
    app = typer.Typer(add_completion=False)
    app.command()(command)
    found = {
        spelling.lstrip("-"): each.default
        for each in typer.main.get_command(app).params
        for spelling in each.opts
        if spelling not in ("--json", "-o")
    }
    return {
        key.removeprefix("no-"): not value if key.startswith("no-") else value for key, value in found.items()
    }


@pytest.mark.parametrize("command", _COMMANDS, ids=lambda command: command.__name__)
def test_the_function_has_the_commands_options_and_defaults(command):
    name = command.__name__
    parameters = inspect.signature(getattr(subcutis, "find_window" if name == "window" else name)).parameters
    offered = options(command)
    assert offered.keys() == parameters.keys()
    if name == "reproduce":  # the command would show next to nothing without its folder
        del offered["out"]
    for key, default in offered.items():
        if parameters[key].default not in (inspect.Parameter.empty, None, ()):
            assert str(default) == str(parameters[key].default), key


@pytest.mark.usefixtures("stand_ins")
def test_the_functions_give_what_the_commands_print(command, tmp_path):
    assert subcutis.plugins() == command("plugins --json").json["plugins"]
    assert subcutis.example("paper") == command("example paper --json").json["toml"]
    meshed = subcutis.mesh("tiny.toml", "cell.stl", set={"tolerance": 0.05})
    assert subcutis.inspect("cell.stl").as_dict() == command("inspect cell.stl --json").json
    assert subcutis.inspect("cell.stl").bodies[0].volume == pytest.approx(meshed.bodies[0].volume)

    (tmp_path / "taken").write_text("")
    with pytest.raises(subcutis.InputError, match="not a folder"):
        subcutis.find_window("tiny.toml", solver="none solves", out=tmp_path / "taken")

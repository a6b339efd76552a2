import pytest
from typer.main import get_command

from gpu_sdft._cli.app import _COMMANDS, app_for
from gpu_sdft._cli.help import EXAMPLES


@pytest.mark.parametrize("name", _COMMANDS)
def test_each_command_shows_examples_that_it_accepts(call, name):
    status, output, _ = call(name, "--help")
    assert status == 0
    assert not {"<int>", "<str>", "<float>", "<list[str]>", "range>", "VALUE"} & set(output.split())
    for example in EXAMPLES[name]:
        assert f"gpu-sdft {name} {example}".strip() in output
        get_command(app_for([name])).commands[name].make_context(name, example.split())


@pytest.mark.parametrize("name", ["analyze", "track", "filter", "info"])
def test_every_option_of_a_long_list_is_in_a_group(call, name):
    _, output, _ = call(name, "--help")
    assert "\nReading tables:\n  --time-column" in output
    assert output.split("\nHelp:\n")[1].count("--") == 1

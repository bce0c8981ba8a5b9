import pytest

from ridecast.cli import COMMANDS


def usage_fault(cli, capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        cli(*arguments)
    assert ending.value.code == 2
    return capsys.readouterr().err


@pytest.mark.parametrize("command", COMMANDS)
def test_a_bad_argument_shows_that_commands_usage(cli, capsys, command):
    assert usage_fault(cli, capsys, command, "--nonsense").startswith(f"usage: ridecast {command} ")


@pytest.mark.parametrize("option", [["--timzone", "UTC"], ["--timzone=UTC"]])
def test_a_misspelt_option_gets_a_suggestion(cli, capsys, option):
    assert "did you mean --timezone?" in usage_fault(cli, capsys, "run", "taps.csv", *option)


@pytest.mark.parametrize(
    "command", [["report"], ["tail", "arrivals", "--json"], ["feed", "--to", "f.pb"], ["serve"]]
)
def test_the_folder_is_given_either_way(cli, tmp_path, command):
    missing = tmp_path / "nope"
    assert "nope does not exist" in cli(*command, missing)[2]
    assert "nope does not exist" in cli(*command, "--out", missing)[2]
    assert "has no scores.jsonl" in cli(*command, tmp_path)[2]
    assert "not both" in cli(*command, tmp_path, "--out", missing)[2]
    assert "--out DIR" in cli(*command)[2]

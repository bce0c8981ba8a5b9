from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ridecast.config import Config
from ridecast.config_file import all_settings, load_config
from state.errors import RidecastError


def loaded(folder, text):
    path = folder / "ridecast.yaml"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return load_config(path).checked()


def test_an_empty_file_gives_the_defaults(tmp_path):
    assert loaded(tmp_path, "# nothing") == loaded(tmp_path, "kafka:") == Config()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_take_their_settings_types_and_paths_start_at_the_file(tmp_path, encoding):
    text = "holidays: [2025-12-25]\nnetwork: gtfs.zip\nflows: demand\n"
    text += "crowding:\n  by_route: {007: [30, 60], NO: [1, 2]}"
    config = loaded(tmp_path, text.encode(encoding))
    assert (config.holidays, config.network, config.flows) == (
        (date(2025, 12, 25),),
        tmp_path / "gtfs.zip",
        ("demand",),
    )
    assert config.crowding.by_route == {"007": (30, 60), "NO": (1, 2)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nkafak: {}", "line 2: there is no setting kafak; did you mean kafka?"),
        ("ordering:\n  reorder_windows: 3", "line 2: .* did you mean reorder_window_s?"),
        ("brokers: a:1", "did you mean kafka.brokers?"),
        ("run: {workers: many}", "run.workers must be a whole number, not 'many'"),
        ("run: {workers: 0}", "run.workers must be at least 1, not 0"),
        ("ordering: {reorder_window_s: nan}", "must be a number"),
        ("scores: {window_s: 7}", "cannot be '7'; choose from '300'"),
        ("holidays: [25/12/2025]", "holidays must be YYYY-MM-DD"),
        ("timezone: UTC\ntimezone: UTC", "line 2: timezone is given twice"),
        ("timezone: seoul", "did you mean Asia/Seoul?"),
        ("flows: [arivals]", "did you mean arrivals?"),
        ("kafka: {topics: {tap: x}}", "did you mean taps?"),
        ("kafka: {topics: {taps: x, scores: x}}", "two topics have one name"),
        ("kafka: 3", "kafka takes lines of"),
        ("a: [", "not valid YAML"),
        ("[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_place_and_a_suggestion(tmp_path, text, message):
    with pytest.raises(RidecastError, match=message):
        loaded(tmp_path, text)


NAMES = [name for name, _, _ in all_settings(Config())]
VALUES = (
    st.sampled_from(["-1", "1e999", "9" * 400, "[]", "[[1]]", "{a: b}", "~", "~x/y", "yes", "''", '"\\0"'])
    | st.text()
)


@given(st.sampled_from(NAMES), VALUES)
def test_any_value_is_taken_or_refused_clearly(tmp_path_factory, name, value):
    text = "\n".join("  " * depth + f"{part}:" for depth, part in enumerate(name.split("."))) + f" {value}"
    try:
        assert isinstance(loaded(tmp_path_factory.getbasetemp(), text), Config)
    except RidecastError as refusal:
        assert str(refusal)

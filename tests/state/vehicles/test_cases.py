import numpy as np

from state.vehicles.cases import HeldCases, ObservedVisits, OpenPredictions, keys_of


def held(run, stops, *, has_loads):
    """Each case's values are ten times its run, plus its stop."""
    stops = np.array(stops)
    values = 10.0 * run + stops
    tables = {"arrivals": {"issued_s": 0 * values, "served": values}}
    if has_loads:
        tables["crowding"] = {"served": values, "inputs": np.column_stack((values, -values)).astype(np.int8)}
    return HeldCases.of(keys_of(np.full(len(stops), run), stops), values, tables)


def calls(*visits):
    run, stop, is_observed = np.array(visits, float).T
    named = {"run": run, "stop": stop, "is_observed": is_observed, "arrival": 100 + stop}
    return np.array([named.get(name, 0 * run) for name in ObservedVisits._fields])


def test_predictions_are_matched_kept_or_lost_whatever_columns_they_have():
    waiting = OpenPredictions()
    waiting.add(held(1, [3, 1, 2, 4], has_loads=True))
    waiting.add(held(2, [1, 2], has_loads=False))
    waiting.add(held(3, [5, 6], has_loads=True))

    matched = waiting.match(
        calls((2, 1, 1), (1, 3, 1), (1, 1, 1), (1, 2, 0), (1, 4, 1), (1, 4, 1), (4, 5, 1))
    )
    assert matched.tables["arrivals"]["served"].tolist() == [13, 11, 14, 21]
    assert matched.calls.tolist() == [1, 2, 4, 0]
    assert matched.lead_s.tolist() == [90, 90, 90, 80]
    np.testing.assert_equal(matched.tables["crowding"]["served"], [13, 11, 14, np.nan])
    assert matched.tables["crowding"]["inputs"].tolist() == [[13, -13], [11, -11], [14, -14], [0, 0]]

    assert waiting.release(matched, [7, 2])["arrivals"]["served"].tolist() == [22]
    later = waiting.match(calls((1, 3, 1), (3, 6, 1), (1, 2, 1), (2, 2, 1)))
    assert later.tables["crowding"]["inputs"].tolist() == [[12, -12], [36, -36]]

"""Small networks for the metro's tests."""

from state.network import Network, Pattern


def lines(*names_and_stations, **others):
    """Each line as ("red", "ABC"), run both ways."""
    patterns = [
        Pattern(name, direction, tuple(order), "metro")
        for name, stations in names_and_stations
        for direction, order in (("0", stations), ("1", stations[::-1]))
    ]
    return Network(patterns=patterns, **others)

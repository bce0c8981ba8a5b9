import pickle

import numpy as np

from state.ordering.parcel import Parcel
from state.standing.messages import StandingPrediction


def prediction(n):
    fields = {
        "route_id": f"R{n % 2}",
        "times": np.arange(n % 4) + n,
        "levels": ["seats"] * (n % 3),
        "none": {},
    }
    if n % 5 == 0:
        fields = {"times": [n], "table": np.full((2, 2), n), "route_id": ""}
    return StandingPrediction(
        n, "m", fields, np.full(2, n, np.float32 if n % 2 else float) if n % 3 else None
    )


def test_dictionaries_and_arrays_come_back_with_their_keys_types_and_shapes():
    items = [(n, n / 2, prediction(n)) for n in range(60)]
    assert repr(pickle.loads(pickle.dumps(Parcel(items)))) == repr(items)

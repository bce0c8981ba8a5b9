import numpy as np

from state.vehicles.expected_arrivals import gaps


def test_gaps_are_to_the_nearest_bus_on_each_side():
    others = np.array(
        [
            [400, 900, 1_050, 1_300],
            [1_000, np.inf, 1_001, 999],
            [np.inf, np.inf, np.inf, np.inf],
            [100, 200, 300, 400],
            [1_200, 1_100, np.inf, 5_000],
            [-9_000, np.inf, np.inf, np.inf],
        ]
    )
    front_s, behind_s = np.transpose([gaps(1_000.0, row) for row in others])
    np.testing.assert_array_equal(front_s, [100, 0, np.nan, 600, np.nan, np.nan])
    np.testing.assert_array_equal(behind_s, [50, 1, np.inf, np.inf, 100, np.inf])

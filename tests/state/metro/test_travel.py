from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.stats import truncnorm

from state.arrays import totals
from state.context import Context
from state.metro.choice_sets import ChoiceSets
from state.metro.graph import Link, ride_link
from state.metro.settings import MetroSettings
from state.metro.travel import TravelModel, Trips
from state.metro.truncated import Truncated
from state.network import Network, Stop
from tests.state.metro.networks import lines
from tests.support import check_learner

TWO_WAYS = lines(("red", "ABZ"), ("blue", "AxyzZ"))
PAIRS = [
    ("A", "Z"),
    *(pair for line in ("ABZ", "AxyzZ") for pair in permutations(line, 2) if set(pair) != {"A", "Z"}),
]


def model_of(network, pairs, metro=None):
    metro = metro or MetroSettings()
    model = TravelModel(ChoiceSets(network, metro), metro)
    model.add_pairs(pairs)
    return model


def trips_of(pair, time_s, category=0, hour=8):
    pair, time_s, category, hour = (
        np.array(column) for column in np.broadcast_arrays(pair, time_s, category, hour)
    )
    return Trips(pair, category, hour, time_s.astype(float), np.ones(len(pair)))


def drawn(model, rng, count, slow_share=0.3, **who):
    """Half go from A to Z, some of them the slow way; the rest take their pair's quickest route."""
    pair = rng.integers(1, len(PAIRS), count) * (rng.random(count) < 0.5)
    route = model.routes.first[pair] + (pair == 0) * (rng.random(count) < slow_share)
    rides = np.diff(model.routes.starts)[route] - 2
    return trips_of(pair, rng.normal(260 + 160 * rides, 60), **who)


def slow_share(model, category=0, hour=8):
    return model.shares.of_trips(np.array([0, 0]), np.array([0, 1]), np.full(2, category), np.full(2, hour))[
        1
    ]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.floats(100, 400), st.floats(20, 200), st.floats(0, 100), st.floats(400, 600))
def test_the_truncated_gaussian_and_its_slopes(mu, sd, low, high):
    times = np.array([120.0, 250.0, 390.0])
    sums = np.array([[3.0], [times.sum()], [(times**2).sum()]])

    def reference(mu, variance):
        return truncnorm((low - mu) / variance**0.5, (high - mu) / variance**0.5, mu, variance**0.5)

    def slope(d_mu, d_variance):
        up, down = reference(mu + d_mu, sd**2 + d_variance), reference(mu - d_mu, sd**2 - d_variance)
        return (up.logpdf(times).sum() - down.logpdf(times).sum()) / (2 * (d_mu + d_variance))

    ours, theirs = Truncated(*np.array([[mu], [sd**2], [low], [high]])), reference(mu, sd**2)
    assert ours.density(times, np.zeros(3, int)) == pytest.approx(theirs.pdf(times))
    assert ours.cdf(np.array([-5, *times, 900]))[0] == pytest.approx([0, *theirs.cdf(times), 1], abs=1e-9)
    assert ours.mean()[0] == pytest.approx(theirs.mean())
    value, by_mu, by_variance = ours.log_likelihood(sums)
    assert value == pytest.approx(theirs.logpdf(times).sum())
    assert (by_mu[0], by_variance[0]) == pytest.approx((slope(1e-3, 0), slope(0, 1e-2)), rel=1e-4, abs=1e-9)


def test_the_gradient_for_links_matches_finite_differences():
    model, rng = model_of(TWO_WAYS, PAIRS), np.random.default_rng(0)
    model.learn(drawn(model, rng, 90))
    point = model.times.parameters + rng.normal(0, [[10], [0.5]], model.times.parameters.shape)

    def posterior(flat):
        return model.times.log_posterior(flat.reshape(point.shape), model.routes.links, model.sums)

    numerical = approx_fprime(point.ravel(), lambda flat: posterior(flat)[0], 1e-6)
    assert posterior(point)[1].ravel() == pytest.approx(numerical, rel=1e-3, abs=1e-4)


def test_online_em_agrees_with_batch_em_and_with_the_truth():
    online, batch, rng = model_of(TWO_WAYS, PAIRS), model_of(TWO_WAYS, PAIRS), np.random.default_rng(1)
    windows = [drawn(online, rng, 400) for _ in range(25)]
    for trips in windows:
        online.learn(trips)

    trips = Trips(*map(np.concatenate, zip(*windows, strict=True)))
    routes = batch.routes
    trip, route = routes.of_pairs(trips.pair)
    shares, time_s = np.ones(len(routes)), trips.time_s[trip]
    for _ in range(15):
        joint = shares[route] * batch.times.of_routes(routes.links).density(time_s, route)
        took = joint / totals(trip, joint)[trip]
        sums = np.array([totals(route, took * time_s**power, len(routes)) for power in range(3)])
        batch.times.fit(routes.links, sums, iterations=100)
        shares = sums[0] / totals(routes.pair, sums[0])[routes.pair]

    used, fitted = [1, *routes.first[:-1]], batch.times.of_routes(routes.links)
    assert online.route_times.mean()[used] == pytest.approx(fitted.mean()[used], rel=0.03)
    assert online.route_times.variance[:2] ** 0.5 == pytest.approx(fitted.variance[:2] ** 0.5, rel=0.1)
    assert slow_share(online) == pytest.approx(shares[1], abs=0.05)
    assert online.route_times.mean()[:2] == pytest.approx([580, 900], rel=0.01)
    assert shares[1] == pytest.approx(0.3, abs=0.02)


def test_shares_differ_by_category_and_time_of_day():
    model, rng = model_of(TWO_WAYS, PAIRS), np.random.default_rng(2)
    truth = {(0, 8): 0.1, (1, 8): 0.8, (1, 14): 0.3}
    for _ in range(4):
        for (category, hour), share in truth.items():
            model.learn(drawn(model, rng, 300, share, category=category, hour=hour))
    for _ in range(12):
        model.shares.next_window()
    assert {who: slow_share(model, *who) for who in truth} == pytest.approx(truth, abs=0.08)
    assert model.shares.of_everyone(8)[1] == pytest.approx(0.45, abs=0.06)


def test_a_windows_shares_carry_to_the_next_and_then_fade():
    model, rng = model_of(TWO_WAYS, PAIRS), np.random.default_rng(3)
    for hour in (8, 10) * 5:
        model.learn(drawn(model, rng, 400, 0.1, hour=hour))
    for _ in range(3):
        model.learn(drawn(model, rng, 300, 0.9, hour=9))
    assert slow_share(model, hour=10) > 0.6
    for _ in range(12):
        model.shares.next_window()
    assert slow_share(model, hour=10) < 0.2


def test_bounds_follow_algorithm_1():
    stops = {"A": Stop("", 0.0, 0.0), "B": Stop("", 0.0, 0.018)}
    model = model_of(lines(("red", "AB"), ("blue", "BC"), stops=stops), [("A", "B"), ("B", "A")])
    model.learn(trips_of([0, 0, 1], [400, 520, 480]))
    links, times = model.routes.choice_sets.graph.links, model.times

    def bounds(link):
        return times.low_s[links[link]], times.high_s[links[link]]

    fastest_s = 2001.5 / 45
    assert bounds(ride_link("A", "B", "red")) == pytest.approx((fastest_s, 520), abs=0.1)
    for gate in (Link("entry", "A", "A", "red"), Link("exit", "B", "B")):
        assert bounds(gate) == pytest.approx((0, 520 - fastest_s), abs=0.1)
    assert bounds(Link("transfer", "B", "B", "blue")) == (0, 2 * (75 + 600))


def test_absurd_trips_are_counted_and_teach_nothing():
    model, rng = model_of(TWO_WAYS, PAIRS), np.random.default_rng(4)
    model.learn(drawn(model, rng, 3000))
    before = model.route_times.mean()[:2]
    assert model.learn(trips_of(0, [0, 6000] * 300)) == 600
    assert model.route_times.mean()[:2] == pytest.approx(before, rel=0.01)


def test_a_timetable_that_is_far_out_is_overcome():
    model, rng = model_of(lines(("red", "ABCDEFGH")), [("A", "H"), ("A", "D")]), np.random.default_rng(5)
    for _ in range(10):
        model.learn(trips_of([0, 1] * 100, rng.normal([2100, 1050] * 100, 80)))
    assert model.route_times.mean() == pytest.approx([2100, 1050], rel=0.02)


def test_without_a_network_each_pair_learns_its_own_time():
    model = model_of(Network(), [("A", "B"), ("A", "C")])
    model.learn(trips_of([0, 0, 1, 1], [280, 320, 2900, 3100]))
    assert model.route_times.mean() == pytest.approx([300, 3000], rel=0.01)


def test_it_passes_the_checks_for_every_learner():
    context, rng = Context(network=TWO_WAYS), np.random.default_rng(6)

    def make():
        return model_of(context.network, PAIRS, context.settings.metro)

    windows = [drawn(make(), rng, 600) for _ in range(4)]
    check_learner(make, windows, TravelModel.expect, TravelModel.learn, context)

import pytest

from state.vehicles.delta_rules import TripRule, learn_stop_rule
from state.vehicles.rows import NEW_RUN
from state.vehicles.settings import ArrivalSettings


def test_trip_rule_worked_example():
    """With a 600 s headway the threshold is 30 s. Each repeat adds streak * 1.3 * 0.01 to the share."""
    rule, factors = TripRule(ArrivalSettings()), []
    for mean_residual_s in (40, 35, 50, 29, 45, -31, -60):
        rule.learn_one(mean_residual_s, usual_headway_s=600)
        factors.append(rule.factor)
    assert factors == pytest.approx([1.01, 1.023, 1.049, 1, 1.01, 0.99, 0.977])


def test_trip_rule_never_makes_a_link_time_negative():
    rule = TripRule(ArrivalSettings())
    for _ in range(100):
        rule.learn_one(-100, 600)
    assert rule.factor == 0.5


class StopRule:
    def __init__(self, settings):
        self._run, self._gammas = NEW_RUN.copy()[0], (settings.gamma, settings.gamma_min, settings.gamma_max)
        self._run.stop_rule_share = settings.gamma

    @property
    def share(self):
        return self._run.stop_rule_share

    def learn_one(self, headway_s, offline_s):
        learn_stop_rule(self._run, headway_s - offline_s, *self._gammas)

    def predict_one(self, offline_s):
        return offline_s + self._run.stop_rule_shift_s


def test_stop_rule_worked_example():
    """Offline headways are 300, 310, 320 and 330 s. The real ones are 250, 240 and 330 s."""
    rule = StopRule(ArrivalSettings())
    rule.learn_one(250, 300)
    assert rule.predict_one(310) == pytest.approx(250 + (310 - 300) + 0.1 * -50)
    # The offline residual, -70, is larger than the online one, -20, so the share shrinks by a tenth.
    rule.learn_one(240, 310)
    assert rule.share == pytest.approx(0.09)
    assert rule.predict_one(320) == pytest.approx(240 + 10 + 0.09 * -70)
    assert rule.predict_one(330) == pytest.approx(rule.predict_one(320) + 10)
    # Now it is the smaller, 10 against 80, so the share grows.
    rule.learn_one(330, 320)
    assert rule.share == pytest.approx(0.099)


@pytest.mark.parametrize(("headways_s", "share"), [([200] * 60, 0.005), ([200, 400] * 30, 0.3)])
def test_stop_rule_share_stays_in_the_papers_domain(headways_s, share):
    rule = StopRule(ArrivalSettings())
    for headway_s in headways_s:
        rule.learn_one(headway_s, 300)
    assert rule.share == share

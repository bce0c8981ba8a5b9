from replay.pacing import LONGEST_PAUSE_S, Pacer


def test_time_spent_publishing_does_not_slow_the_pace_and_nights_are_cut_short():
    wall = [0.0]
    pacer = Pacer(speed=10, clock=lambda: wall[0])
    assert pacer.wait_s(1000) == 0
    wall[0] = 1.5
    assert (pacer.wait_s(1020), pacer.wait_s(990)) == (0.5, 0.5)
    assert pacer.wait_s(50_000) == 0.5 + LONGEST_PAUSE_S

def test_with_no_task_each_has_a_line_and_with_one_its_features(cli):
    _, everything, _ = cli("models")
    (line,) = (line for line in everything.splitlines() if line.startswith("demand "))
    assert "pooled_lift" in line and "last_usual" not in everything
    assert "last_usual" in cli("models", "demand")[1]


def test_a_task_with_no_models_is_told_from_a_misspelt_one(cli):
    assert "has no models of its own" in cli("models", "standing_arrivals")[2]
    assert "did you mean demand" in cli("models", "demnad")[2]

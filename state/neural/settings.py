"""Settings of the neural models."""

from dataclasses import dataclass

from state.setting import setting


@dataclass(frozen=True)
class NeuralSettings:
    enabled: bool = setting(False, "Train the neural models. Needs the `neural` extra.", shapes_state=True)

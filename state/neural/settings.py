"""Settings of the neural models."""

from dataclasses import dataclass

from state.setting import setting


@dataclass(frozen=True)
class NeuralSettings:
    enabled: bool = setting(False, "Train the neural models. Needs the `neural` extra.", shapes_state=True)
    routes: tuple[str, ...] = setting((), "The routes whose headways are forecast. Default: all.")
    max_lines: int = setting(
        32, "The most directions of routes that get a network. Each stores up to 6 MB.", low=1, high=1000
    )
    flag_probability: float = setting(
        0.2, "A trip is flagged as bunched at a stop from this probability.", low=0.01, high=1
    )
    steps_per_trip: int = setting(1, "Training steps after each finished trip.", low=1, high=100)
    seed: int = setting(0, "Seeds the headway networks' first weights and their batches.", low=0)

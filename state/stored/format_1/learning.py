"""The learners of format 1, of which each flow had its own. Their constants have become parameters."""

from state.context import Context
from state.stored.format_1.old import Old, converter, fields_of


@converter("vehicles.perceptron")
def _perceptron(old: Old, context: Context) -> Old:
    return fields_of(
        "learning.perceptron",
        **vars(old),
        memory=32_000,
        batch=256,
        rates=(0.004, 0.001),
        replays=(3.0, 1.0),
        youth_steps=500,
        weight_decay=0.4,
        averaged_steps=200,
    )


@converter("riders.choice_model")
def _logit(old: Old, context: Context) -> Old:
    return fields_of("learning.logit", **vars(old), penalty=4.0, memory=10_000, batch=16, largest_step=0.5)

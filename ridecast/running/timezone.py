"""The city's time zone, where only the input tells it."""

from dataclasses import replace

from connectors.inputs import implied_timezone
from ridecast.config import Config
from ridecast.running.state_folder import stored_timezone
from state.context import Context


def with_input_timezone(config: Config, context: Context) -> tuple[Config, Context]:
    """Not for a cluster: its other processes may not see the input, and all must agree."""
    if config.timezone or context.network.timezone:
        return config, context
    zone = implied_timezone(config.run.inputs, config.reading(context, str.encode))
    if not zone or (config.run.state and stored_timezone(config.run.state) not in ("", zone)):
        return config, context
    config = replace(config, timezone=zone)
    return config, replace(context, settings=config)

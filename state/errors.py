"""The one exception that users are meant to read."""


class RidecastError(Exception):
    """A fault that the user can mend. Its message names the place, the cause and the remedy."""

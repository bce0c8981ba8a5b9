"""Events, messages and records by column, so that no Python object is made for each."""

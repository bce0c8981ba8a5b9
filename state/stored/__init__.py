"""Named, versioned state, and one migration for each released format."""

from state.stored.kinds import stored

__all__ = ["stored"]

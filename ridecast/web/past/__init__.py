"""An output folder as it stood at any past moment."""

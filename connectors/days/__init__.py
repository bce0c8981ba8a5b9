"""An output folder with one folder for each day."""

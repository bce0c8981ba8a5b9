"""From reports of where vehicles are to runs, their stop visits and their progress between stops."""

"""Files as people save them, read as blocks of cells and given out in time order."""

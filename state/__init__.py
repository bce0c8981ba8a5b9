"""Events, keyed state, learners and scores: plain Python, NumPy and River, with no I/O."""

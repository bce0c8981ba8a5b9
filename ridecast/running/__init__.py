"""Starting, watching and stopping a dataflow."""

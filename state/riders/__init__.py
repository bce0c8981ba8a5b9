"""Where each rider gets off, who is aboard each bus, and demand at stops."""

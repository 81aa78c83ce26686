"""The fit of a spec's parameters to logs. It needs no synthesis, and nothing in it is proved."""

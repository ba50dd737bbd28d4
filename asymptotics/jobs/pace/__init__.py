"""One model on one schedule."""

KINDS = ("pace", "trace")

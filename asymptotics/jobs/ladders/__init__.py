"""Whether each error vanishes at its predicted rate."""

KINDS = ("ladders",)

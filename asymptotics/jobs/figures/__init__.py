"""The named figures of the derivation and of the paper."""

KINDS = ("figure",)

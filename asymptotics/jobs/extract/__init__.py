"""The beats of a recording."""

KINDS = ("extract",)

"""Over which BCLs a map is close enough to a reference, and how it does under irregular pacing."""

KINDS = ("trust",)

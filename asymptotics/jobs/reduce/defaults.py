"""What `reduce` takes unless it is told otherwise. `--help` imports this module."""

BCL = (500.0, 2000.0)
WITHIN = "1ms"
STIMULI = 19_200
MAX_MEMORIES = 4

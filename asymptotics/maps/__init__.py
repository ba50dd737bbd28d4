"""The maps derived from the cell: its limit, and the corrected map with its parts."""

"""From the cell to its maps: the paper's, the limit and the corrected one, and their predicted errors."""

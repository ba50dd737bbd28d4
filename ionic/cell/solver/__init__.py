"""The ODE solver: Taylor series where the cell is not stiff and Rodas5P where it is, from kink to kink."""

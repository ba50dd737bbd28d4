"""From a Myokit or CellML file to a system of equations."""

"""The paper's cell: its parameters, its ODEs with a solver of their own, and its export."""

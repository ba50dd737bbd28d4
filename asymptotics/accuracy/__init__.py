"""How far the maps are from the ODE, why, and at what cost."""

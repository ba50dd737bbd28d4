"""The main job: hold the maps against the ODE, and report. docs/validation.md describes it."""

KINDS = ("validation",)

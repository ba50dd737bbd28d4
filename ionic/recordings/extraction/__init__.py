"""Beats from a sampled trace: a survey, the removal of artefacts, the upstrokes, and their crossings."""

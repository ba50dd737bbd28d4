"""Restitution protocols for any model, and the slopes and portraits that they give."""

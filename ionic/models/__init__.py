"""The interface that every model has, and pacing one model or many."""

"""What any model does under periodic pacing: its orbits, its rhythms, and where they change."""

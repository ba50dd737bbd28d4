"""The paper's map, the earlier maps, and a user's own."""

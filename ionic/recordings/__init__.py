"""Users' recordings: reading their files, and finding the beats in them."""

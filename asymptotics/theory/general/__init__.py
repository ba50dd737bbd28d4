"""The limit and corrected maps for any forms, derived numerically. docs/forms.md has the method."""

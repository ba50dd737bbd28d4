"""What everything else stands on: errors, array types, and reading and writing files."""

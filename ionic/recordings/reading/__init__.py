"""Traces and tables from files as laboratories save them. `files.read_sheet` is the way in."""

"""A module for each command. They import numpy and the rest only when run, so that --help is quick."""

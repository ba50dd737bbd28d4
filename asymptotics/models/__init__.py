"""From the names, files and values that a user gives to the models that they describe."""

"""A folder for each job. asymptotics.catalogue says what one holds."""

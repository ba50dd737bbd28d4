"""The data that models and jobs exchange: schedules, beats, tables, statuses and parameters."""

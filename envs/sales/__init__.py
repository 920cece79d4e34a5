"""Reading a user's sales file into one clean series."""

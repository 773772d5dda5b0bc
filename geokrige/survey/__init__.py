"""From a table to clean samples, and what is doubtful in them."""

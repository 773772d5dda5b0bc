"""Many maps from one job file, and the settings that job files share with the command line."""

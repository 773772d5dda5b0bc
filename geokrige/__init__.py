"""Point surveys to maps with honest uncertainty."""

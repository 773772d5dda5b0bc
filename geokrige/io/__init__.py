"""Reading surveys and writing maps."""

"""The parts of a saved model, each written and read in one file. docs/output.md has the format."""

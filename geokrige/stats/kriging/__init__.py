"""The kriging system, and what follows from it."""

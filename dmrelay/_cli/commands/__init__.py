"""Importing a module of this package adds its commands to the application."""

"""What people look at: plots, the report page and the live view."""

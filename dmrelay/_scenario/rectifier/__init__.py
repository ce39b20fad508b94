"""A real rectifier: its curve, and the tables that give one."""

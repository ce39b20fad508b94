"""The jobs that users start, one sub-package for each."""

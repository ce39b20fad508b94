"""Many designs at once: a grid of scenarios, on local cores or a Dask cluster."""

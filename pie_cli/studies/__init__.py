"""Many syntheses over a grid, on this machine's cores or on a Dask cluster."""

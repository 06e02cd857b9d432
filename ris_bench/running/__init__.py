"""Jobs on local processes or on Dask."""

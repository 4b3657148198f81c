"""The output folder: Parquet parts, the manifest and the lock."""

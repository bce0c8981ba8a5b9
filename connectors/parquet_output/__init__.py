"""An output folder of Parquet files, by topic and day."""

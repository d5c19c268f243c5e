"""A recording as a folder of CSV files, one for each sensor."""

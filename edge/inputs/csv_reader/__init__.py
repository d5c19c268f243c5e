"""This package reads a recording that is a folder of CSV files, one for each sensor."""

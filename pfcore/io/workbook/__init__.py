"""A network as a workbook, or as a folder of CSV files: a table for each kind of record."""

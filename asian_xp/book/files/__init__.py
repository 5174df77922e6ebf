"""The file formats: CSV, workbooks and Parquet, and frames in their place.

A path or a frame comes in. A `Source` goes out, which gives the table's cells in chunks and knows
its columns and how it writes numbers and dates. Each format's module also writes that format,
but for workbooks, which `xlsx_writer` writes.
"""

"""What the user sees of a book.

A `BookValuation` comes in. Totals, a ladder, or an account of how the files were read goes out.
`output` writes any `Report` to a pipe, a file, a `terminal` or a workbook's `sheets`.
"""

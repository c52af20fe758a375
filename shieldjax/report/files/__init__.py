"""A result as a file to hand on: a page, a workbook or a CSV table."""

"""A file of any format as rows of cells, and those as a table with headings."""

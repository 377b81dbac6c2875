"""What headings, cells and comments declare about a table's numbers."""

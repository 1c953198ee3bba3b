"""From files or a DataFrame to a trace: rows, roles, cells, contacts, and doubts about them."""

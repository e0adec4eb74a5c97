"""Tables of series and features: their cells, each column's values and role, and the examples."""

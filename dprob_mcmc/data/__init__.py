"""From files, data frames and formulas to checked numbers."""

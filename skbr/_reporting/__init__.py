"""Present results: labels, rounding, notes, and the formats that they are exported in."""

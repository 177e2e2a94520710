"""What each figure draws on its axes. `report.figures` chooses among them."""

"""What a fit found and assumed, in sentences and as an HTML page."""

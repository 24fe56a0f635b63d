"""Tables of measurements, and how the rows of an output are matched with them."""

"""Tables in any of the usual formats, with their columns found by name."""

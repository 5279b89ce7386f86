"""How many bodies hit Earth in a year, above each energy."""

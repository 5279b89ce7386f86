"""The engine of the paper's Models 1 to 12."""

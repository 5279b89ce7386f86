"""A fit applied to another cube."""

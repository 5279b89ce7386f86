"""A fit applied to another time, place or satellite."""

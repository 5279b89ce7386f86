"""What is wrong with a catalogue, and what is remarkable in it. See docs/audit.md.

`auditing` runs the four searches, which have a module each. `radiants` says what a burst was.
"""

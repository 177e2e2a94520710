"""Reads the manual's pages, follows them as a reader would, and checks what they show."""

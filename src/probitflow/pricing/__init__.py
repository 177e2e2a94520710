"""Welfare and what a toll scheme does."""

"""Commands and progress bars. Nothing else prints."""

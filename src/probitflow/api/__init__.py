"""The functions and classes that `probitflow` exports."""

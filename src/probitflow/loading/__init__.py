"""Link times to flows. The only place for compiled code."""

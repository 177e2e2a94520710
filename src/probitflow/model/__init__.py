"""What is studied: network, demand, delay, perception and the scenario. Frozen, with no I/O."""

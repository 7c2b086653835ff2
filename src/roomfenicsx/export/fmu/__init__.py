"""Controllers and small rooms as FMUs: FMI 2.0 for co-simulation, with C sources and a binary."""

"""dmrelay's speed beside its peers. Run `make benchmark`; docs/speed.md explains each row."""

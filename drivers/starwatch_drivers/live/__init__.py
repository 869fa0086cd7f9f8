"""Running the sources of a config, and merging their samples on the gateway's clock."""

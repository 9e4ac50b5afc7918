"""Everything that touches the world: ports, files, the broker, the terminal."""

"""Publishing and subscribing: the payloads, the link to a broker, and the embedded broker."""

"""What travels over MQTT, and the link that carries it."""

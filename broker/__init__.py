"""Topics, messages, the MQTT connection, link faults and local brokers."""
